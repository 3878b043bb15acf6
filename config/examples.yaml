# Problems beyond the paper: snakemake --cores 8 --configfile config/examples.yaml
experiments:
  - unit_source
  - unit_source_uniform
  - z_mixed
  - two_materials
  - degree_1
  - degree_2
  - degree_3
  - degree_4
iterations: [kacanov, newton]
estimators: [linear]

# An iteration from outside the package, beside two of its own:
# snakemake --cores 8 --configfile config/frozen_newton.yaml
plugins: [config/plugins/frozen_newton.py]
experiments: [smooth]
iterations: [kacanov, newton, frozen_newton]
max_elements: 100000

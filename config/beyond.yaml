# The guaranteed estimator and the damped Kačanov iteration, beside the paper's methods:
# snakemake --cores 8 --configfile config/beyond.yaml
# Plain Kačanov fails on `thickening`, and is meant to.
experiments: [smooth, nonsmooth, unit_source, carreau, thickening]
iterations: [zarantonello, kacanov, damped_kacanov, newton]
estimators: [linear, nonlinear, guaranteed]

"""The figures of convergence, effort, bounds, meshes, outputs, sweeps and material laws."""

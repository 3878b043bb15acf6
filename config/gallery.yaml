# The problems of docs/gallery.md.
experiments: [magnet, heat, pipe, torsion, rod]
iterations: [newton]
estimators: [linear]
results: results/gallery
meshes: final
figures: {lines: contours}

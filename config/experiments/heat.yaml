# The NAFEMS benchmark T4, in SI units and degrees Celsius.
title: A block that loses heat
domain: ../meshes/wall.msh
mu: 52
source: 0
boundary:
  hot: {where: y < 1e-9, dirichlet: 100}
  insulated: {where: x < 1e-9, neumann: 0}
  cooled: {where: x > 0.6 - 1e-9 or y > 1 - 1e-9, robin: 750, ambient: 0}
outputs:
  temperature: {value_at: [0.6, 0.2]}
  heat: {flux_through: hot}
degree: 2
adaptivity: {max_elements: 1e4}

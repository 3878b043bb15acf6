# A body of revolution: x is the radius, y the height, and all data carry the factor x.
title: A heated rod, axisymmetric
domain: square
mu: x
source: x
boundary:
  left: {neumann: 0}
  top: {neumann: 0}
  bottom: {dirichlet: 0}
  right: {robin: 2*x}
outputs:
  hottest: {value_at: [0, 1]}
degree: 2
adaptivity: {max_elements: 1e4}

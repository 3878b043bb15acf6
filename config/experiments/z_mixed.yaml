title: Z-shape with mixed conditions
domain: z_shape
mu: 2 + 1/sqrt(1 + t)
source: 1
boundary: # the re-entrant sides are not named, so u = 0 there
  left: {dirichlet: (1 - y^2)/2}
  top: {neumann: 0}
  right: {neumann: y * (1 - y)}
  bottom: {neumann: 0}
adaptivity: {max_elements: 2e5}

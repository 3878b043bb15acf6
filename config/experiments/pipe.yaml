# u is the velocity along the pipe, mu the viscosity, and the source the pressure gradient.
title: A shear-thinning fluid in a round pipe
define: {n: 0.5}
domain: ../meshes/pipe.msh
mu: t^((n - 1)/2)
source: 2
boundary:
  wall: {curve: r - 1, dirichlet: 0}
outputs:
  flow: {integral: u}
  drag: {flux_through: wall}
adaptivity: {max_elements: 5e4}

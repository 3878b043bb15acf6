# u is the vector potential, so |grad u| = |B|, and mu is the reluctivity H/B. SI units.
title: An iron core with an air gap
define: {current: 2, turns: 500, mu0: 4e-7*pi}
domain: ../meshes/magnet.msh
mu: 1/mu0
source: 0
regions:
  iron: {mu: {table: ../materials/steel.csv, gradient: B, flux: H}}
  coil_out: {source: turns*current/4e-4}
  coil_in: {source: -turns*current/4e-4}
boundary:
  far: {dirichlet: 0}
outputs:
  flux (Wb/m): {integral: -u_x/0.002, over: gap}
degree: 2
adaptivity: {max_elements: 1e4}

# Magnetostatics in SI units: u is the vector potential, t is B², mu the reluctivity, and the source
# the current density. The iron saturates, so its reluctivity rises steeply.
title: Saturating iron core
domain: ../meshes/iron_core.msh
mu: 1/(4e-7*pi)
source: 0
regions:
  iron: {mu: 100 + 10*exp(1.8*t)}
  plus: {source: 1e7}
  minus: {source: -1e7}
adaptivity: {max_elements: 1e5}

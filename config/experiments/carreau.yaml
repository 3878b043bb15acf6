# Flow along an L-shaped pipe. The power index is 0.2, the relaxation time 10, and M/m is 2000.
title: Carreau fluid
domain: l_shape
mu: 0.0005 + 0.9995 * (1 + 100*t)^(-0.4)
source: 1
adaptivity: {max_elements: 1e5}

# No exact solution is known, so the figures show the estimator and the energy.
title: Unit source on the L-shape
domain: l_shape
mu: 1 + exp(-t)
source: 1
zarantonello: {delta: 0.5}

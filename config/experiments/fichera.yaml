# No exact solution is known. The exact energy is −0.100258.
title: Unit source on the Fichera corner
domain: fichera
mu: 1 + exp(-t)
source: 1
zarantonello: {delta: 0.5}

# The p-Laplacian as it is written, here for p = 4. μ(0) is 0 for p > 2, and infinite for p < 2.
title: p-Laplacian, p = 4
domain: l_shape
mu: t^((4 - 2)/2)
source: 1
adaptivity: {max_elements: 1e5}

# It is singular at the corner like the solution for a constant source, but not along the edges.
title: A singular solution on the Fichera corner
domain: fichera
mu: 1 + exp(-t)
exact: r^(1/2)
zarantonello: {delta: 0.5}

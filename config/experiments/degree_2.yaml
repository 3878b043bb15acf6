# One of four that differ in the degree alone. The overview figure shows them together.
title: Nonsmooth solution, degree 2
domain: l_shape
mu: 1 + exp(-t)
exact: r^(2/3) * sin(2*phi/3) * (1 - x^2) * (1 - y^2) * cos(phi)
degree: 2
zarantonello: {delta: 0.5}
adaptivity: {max_elements: 2.5e4}

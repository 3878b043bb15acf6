title: Nonsmooth solution
domain: l_shape
mu: 1 + exp(-t)
exact: r^(2/3) * sin(2*phi/3) * (1 - x^2) * (1 - y^2) * cos(phi)
zarantonello: {delta: 0.5}

title: Smooth solution
domain: l_shape
mu: 1/(t + 1) + 1/2
exact: sin(pi*x) * sin(pi*y)
zarantonello: {delta: 0.85}

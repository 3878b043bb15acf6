# μ rises a hundredfold, and the plain Kačanov iteration jumps back and forth without converging.
title: Thickening fluid
domain: l_shape
mu: 1 + 99*t/(1 + t)
source: 20
adaptivity: {max_elements: 1e5}

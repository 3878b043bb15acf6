# The energy, enclosed to ten digits: the tolerance is the root of the enclosure's relative width.
title: Ten digits, proved
domain: l_shape
mu: 1 + exp(-t)
source: 1
degree: 4
adaptivity: {relative_tolerance: 1e-5}

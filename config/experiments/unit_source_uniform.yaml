# unit_source without adaptivity. The re-entrant corner lowers the rate from −1/2 towards −1/3.
title: Unit source, uniform refinement
domain: l_shape
mu: 1 + exp(-t)
source: 1
zarantonello: {delta: 0.5}
adaptivity: {marking: uniform}

"""Values from independent implementations of the method, in NumPy and in NGSolve."""

import io

import pandas as pd


def _table(text):
    return pd.read_csv(io.StringIO(text))


# mu = 1 + exp(-t), g = 1, delta = 0.5: every step on the first mesh of the L-shape.
FIRST_MESH = _table("""
iteration,estimator,step,damping,step_norm,discretization,linearization,energy
zarantonello,linear,1,0.5,0.224463413343,0.561321578333,0.224463413343,-0.0507458586022
zarantonello,linear,2,0.5,0.00344899595392,0.561030838278,0.00344899595392,-0.0507583776651
zarantonello,nonlinear,1,0.5,0.224463413343,0.561030838278,0.00689799190784,-0.0507458586022
zarantonello,nonlinear,2,0.5,0.00344899595392,0.561003224607,0.000369121895304,-0.0507583776651
kacanov,linear,1,1,0.224463413343,0.561321578333,0.224463413343,-0.0507458586022
kacanov,linear,2,1,0.00351147514726,0.561018631617,0.00351147514726,-0.0507583974004
kacanov,nonlinear,1,1,0.224463413343,0.561030838278,0.00689799190784,-0.0507458586022
kacanov,nonlinear,2,1,0.00351147514726,0.561002455909,0.000248552680863,-0.0507583974004
newton,linear,1,1,0.224463413343,0.561321578333,0.224463413343,-0.0507458586022
newton,linear,2,1,0.0036379185676,0.561001938383,0.0036379185676,-0.0507584137487
newton,nonlinear,1,1,0.224463413343,0.561030838278,0.00689799190784,-0.0507458586022
newton,nonlinear,2,1,0.0036379185676,0.561001052798,7.33374354222e-06,-0.0507584137487
""")

# The same problem with Kacanov and the linear estimator.
UNIT_SOURCE = _table("""
level,elements,dofs,steps,discretization,linearization,energy
0,192,81,2,0.56101863,0.0035114751,-0.050758397
1,570,264,1,0.3703374,0.04497517,-0.052796347
2,896,416,1,0.27745165,0.022470882,-0.053307672
3,2356,1129,1,0.18512792,0.02042672,-0.053728453
4,3804,1831,1,0.13802302,0.011202088,-0.053855408
5,9274,4533,1,0.09390394,0.0099120727,-0.05395418
6,15032,7366,1,0.069649201,0.0056428512,-0.053985766
7,36086,17832,1,0.048163079,0.0049732835,-0.054009988
8,56190,27805,1,0.036021573,0.0029048299,-0.054017925
9,132464,65823,1,0.025557138,0.0024978948,-0.054023881
10,184730,91824,1,0.019883003,0.0013253048,-0.054025504
11,360880,179666,1,0.015097578,0.0013354722,-0.054027219
12,691902,344968,1,0.010516703,0.0009085936,-0.054028024
13,1128168,562684,1,0.0081828563,0.00064483576,-0.054028425
""")

# The last level of the paper's runs, with the six-point rule.
PAPER_RUNS = _table("""
experiment,iteration,estimator,error_sqrt_elements,effectivity
smooth,zarantonello,linear,16.78,3.38
smooth,zarantonello,nonlinear,16.84,3.16
smooth,kacanov,linear,13.66,4.24
smooth,kacanov,nonlinear,13.72,3.64
smooth,newton,linear,13.75,4.3
smooth,newton,nonlinear,13.38,3.61
nonsmooth,zarantonello,linear,5.62,6.35
nonsmooth,zarantonello,nonlinear,5.62,6.27
nonsmooth,kacanov,linear,4.76,7.53
nonsmooth,kacanov,nonlinear,4.77,7.08
nonsmooth,newton,linear,4.63,7.86
nonsmooth,newton,nonlinear,4.63,7.11
increasing,zarantonello,linear,5.06,8.5
increasing,zarantonello,nonlinear,5.05,8.49
increasing,kacanov,linear,4.63,9.61
increasing,kacanov,nonlinear,4.6,9.06
increasing,newton,linear,4.54,9.65
increasing,newton,nonlinear,4.55,8.84
""")

# H(u*) on the L-shape with g = 1, from degree 5 on graded meshes.
EXACT_ENERGIES = {"1": -0.1070379013, "1 + exp(-t)": -0.0540289643}

# Kellogg's problem: μ in the first and third quadrant, 1 elsewhere, and the solution r^0.1 f(φ).
KELLOGG_MU = 161.4476387975881
KELLOGG = (
    "r^0.1 * piecewise(phi <= pi/2, cos((pi/2 - S)/10) * cos((phi - pi/4)/10),"
    " phi <= pi, cos(pi/40) * cos((phi - pi + S)/10),"
    " phi <= 3*pi/2, cos(S/10) * cos((phi - 5*pi/4)/10),"
    " cos(pi/40) * cos((phi - 3*pi/2 - S)/10))"
).replace("S", "(-14.92256510455152)")
INTERIOR_LINE = "piecewise(x <= 0, cos(pi*y/2), cos(pi*y/2) + x^1.1)"
INTERIOR_LINE_ENERGY = -1.371167
# The p-Laplacian on the L-shape with g = 1, by p. From NGSolve with degree 3, and a published run.
P_LAPLACE_ENERGIES = {3: -0.25172, 4: -0.343333}

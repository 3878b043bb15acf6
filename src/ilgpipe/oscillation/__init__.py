"""Data oscillation: what a mesh and its quadrature miss of the data.

A *datum* is a function of the position in the equation, such as the source. A narrow peak in it can
fall between all quadrature points of a coarse mesh, which would then give a wrong solution with a
small estimate. So each datum is sampled once, on cells that adapt to it, and each mesh is compared
with those samples. That is more than the classical oscillation term, the distance of a load from
polynomials, which is taken by quadrature and would miss the peak as well. The bound computes that
term in fem/estimate/equilibrated/loads.py, and this package supplies what it cannot see.

Three errors have names:

- The *quadrature error* is what the samples show and a mesh's quadrature misses.
- The *sampling error* is a bound, by interval arithmetic, on what the samples themselves miss.
- The *undetected error* is the sampling error where no sample is large enough to explain it, so
  that a whole feature may lie between the samples.

The modules, in the order of their use, are:

    sampling.py           samples a datum on adaptive cells
    regularity.py         judges whether a datum is in L² and continuous
    datum.py              is the interface of a datum, and keeps the results of those two
    quadrature_error.py   compares one mesh's quadrature with the samples
    on_mesh.py            does so for all data, and says which a mesh does not resolve
    margins.py            turns these errors into margins on the guaranteed bound
    doubts.py             says which assumptions of that bound a datum breaks
"""

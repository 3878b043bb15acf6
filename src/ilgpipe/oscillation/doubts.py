"""The assumptions of the guaranteed bound that a datum can break, in words."""

import math

from ilgpipe.method.duality import PassingDoubt
from ilgpipe.oscillation.datum import Datum

# A mesh's quadrature must find this share of ∫ g². It can miss a narrow peak altogether.
FOUND_SHARE = 0.5


def too_coarse(name: str) -> PassingDoubt:
    """Return the doubt that a mesh does not yet resolve the datum of this name."""
    return PassingDoubt(f"the mesh is too coarse to integrate {name}")


def doubt_about_load(load: Datum, squared_norm: float) -> str | None:
    """Return why a load cannot be integrated, given its ∫ g² by a mesh's quadrature."""
    if not (samples := load.samples):
        return None
    name, parts = load.role.name, load.regularity
    judged_norm = sum(part.squared_norm for part in parts)
    is_rounding = not judged_norm and samples.squared_norm < sum(part.rounding for part in parts)
    # Random samples take a narrow peak for a pole or a jump. Intervals can prove that it is none.
    seems_unbounded = judged_norm == math.inf and not samples.is_smooth
    if seems_unbounded or (samples.poles.not_in_l2 and not is_rounding):
        return f"{name} {'are' if name.endswith('data') else 'is'} not in L²"
    if not (samples.is_smooth or all(part.is_continuous for part in parts)):
        return f"quadrature misses a jump or pole of {name} inside an element"
    if samples.poles.off_the_vertices:
        return f"interval arithmetic cannot rule out a pole of {name} off the first mesh's vertices"
    if squared_norm < FOUND_SHARE * samples.squared_norm and not is_rounding:
        return too_coarse(name)
    return None


def doubt_about_coefficient(datum: Datum) -> str | None:
    """Return a doubt if μ, or the coefficient of a term, may be unbounded."""
    if not (datum.samples and datum.samples.poles.anywhere):
        return None
    if datum.role.power == 0:
        return "interval arithmetic cannot rule out that mu is 0 or infinite somewhere"
    return f"interval arithmetic cannot rule out a pole of {datum.role.name}"

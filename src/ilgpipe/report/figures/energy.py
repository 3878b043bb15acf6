"""An estimate of the exact energy, so that the energies can be drawn as distances from it."""

from ilgpipe.report.study import Case

DISTANCE = r"$|H(u) - H_\infty|$"
# Two levels extrapolate well once their squared estimates differ by this factor.
WANTED_REDUCTION = 4
# Up to this factor they are too close, and the extrapolation would magnify their errors.
LEAST_REDUCTION = 1.5


def extrapolated_energy(cases: list[Case]) -> float | None:
    """Estimate the exact energy H(u*) from two levels of the finished run with the lowest energy.

    H(u) − H(u*) is taken to be proportional to η², or to the width of the enclosure if the run has
    one. Return None if no run finished, or if that quantity or the energy did not fall enough.
    """
    tables = [case.run.levels for case in cases if not case.run.failed]
    if not tables:
        return None
    levels = min(tables, key=lambda levels: levels["energy"].iloc[-1])
    energy, square = levels["energy"].to_numpy(), levels["discretization"].to_numpy() ** 2
    if "energy_lower" in levels and levels["energy_lower"].notna().all():
        square = energy - levels["energy_lower"].to_numpy()
    coarser = (square > WANTED_REDUCTION * square[-1]).nonzero()[0]
    other = coarser[-1] if len(coarser) else square.argmax()
    if square[other] <= LEAST_REDUCTION * square[-1] or energy[other] == energy[-1]:
        return None
    slope = (energy[other] - energy[-1]) / (square[other] - square[-1])
    return float(energy[-1] - slope * square[-1])


def distance_label(limit: float) -> str:
    """Return the legend's entry for the distance from the extrapolated energy `limit`."""
    value = f"{limit:.5g}".replace("-", "−")
    return rf"{DISTANCE}, extrapolated $H_\infty$ ≈ {value}"

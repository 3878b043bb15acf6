"""The plane in which a solid is drawn. Planning checks it, so it needs no Matplotlib."""

import re
from typing import Any

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.experiment.validation import to_number
from ilgpipe.expressions.parsing import AXES

# A plane this near a vertex, as a share of the domain, goes through it.
THROUGH = 1e-12


def read_plane(text: Any) -> tuple[str, float | None]:
    """The axis and the height of a plane such as z = 0.5. The height may be left out."""
    match = re.fullmatch(r"([xyz])\s*(?:=(.+))?", str(text).strip().lower())
    if not match:
        raise InputError(f"expected a plane such as 'z = 0.5', or only its axis, not {text!r}")
    return match[1], None if match[2] is None else to_number(match[2].strip())


def elements_in_plane(
    points: Array, corners: Array, axis: int, height: float
) -> tuple[Array, Array]:
    """Which tetrahedra it meets, and how far over it their corners are."""
    along = points[:, axis]
    is_off = abs(along - height) > THROUGH * (points.max(axis=0) - points.min(axis=0)).max()
    offsets = ((along - height) * is_off)[corners]
    meets = (offsets.min(axis=1) < 0) & (offsets.max(axis=1) > 0)
    meets |= (offsets == 0).sum(axis=1) == 3
    if meets.any():
        return meets, offsets[meets]
    letter, low, high = AXES[axis], along.min(), along.max()
    plane = f"the plane {letter} = {height:.15g}"
    if low <= height <= high:
        raise InputError(f"{plane} lies between the pieces of the domain, or only touches it")
    raise InputError(
        f"{plane} misses the domain, where {letter} runs from {low:.12g} to {high:.12g}"
    )


def check_cut(text: Any, dimension: int) -> None:
    """For one run. A workflow's cut passes over its plane problems."""
    if text is not None and dimension == 2:
        raise InputError("cut: the domain has only two dimensions")
    try:
        if text is not None:
            read_plane(text)
    except InputError as error:
        raise InputError(f"cut: {error}") from None

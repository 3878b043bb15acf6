"""The plane in which a 3D solution is drawn.

The plan of a workflow checks the plane, so this module does not import Matplotlib.
"""

import re
from typing import Any

from ilgpipe.arrays import Array
from ilgpipe.errors import InputError
from ilgpipe.experiment.validation import to_number
from ilgpipe.expressions.parsing import AXES

# A vertex counts as lying in the plane if its distance is at most this share of the domain's
# longest side. The margin allows for rounding in the coordinates.
IN_PLANE_TOLERANCE = 1e-12


def read_plane(text: Any) -> tuple[str, float | None]:
    """Return the axis and the height of a plane such as "z = 0.5". A missing height is None."""
    match = re.fullmatch(r"([xyz])\s*(?:=(.+))?", str(text).strip().lower())
    if not match:
        raise InputError(f"expected a plane such as 'z = 0.5', or only its axis, not {text!r}")
    return match[1], None if match[2] is None else to_number(match[2].strip())


def elements_in_plane(
    points: Array, corners: Array, axis: int, height: float
) -> tuple[Array, Array]:
    """Find the tetrahedra that the plane cuts, or that have a face in the plane.

    Return a mask of shape (elements,), and the signed distances from the plane of those elements'
    corners, of shape (elements found, 4). Raise an InputError if no element is found.
    """
    along = points[:, axis]
    is_off = (
        abs(along - height) > IN_PLANE_TOLERANCE * (points.max(axis=0) - points.min(axis=0)).max()
    )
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
    """Refuse a `cut` for a single run if it is malformed or the problem is 2D.

    A workflow does not use this check: its `cut` is ignored for 2D problems.
    """
    if text is not None and dimension == 2:
        raise InputError("cut: the domain has only two dimensions")
    try:
        if text is not None:
            read_plane(text)
    except InputError as error:
        raise InputError(f"cut: {error}") from None

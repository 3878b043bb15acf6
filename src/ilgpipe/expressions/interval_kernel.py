"""Interval arithmetic on simplices, which also bounds the part of a function that samples miss.

A function is called resolved on a cell if it is smooth and varies so slowly there that a few
samples determine it. Constants and coordinates are resolved, and so are sums and products of
resolved functions. An elementary function of a resolved argument is resolved if the argument's
range is short against the scale of that elementary function.

A register encloses a function f on one cell in three ways:

- low ≤ f ≤ high.
- |f − ℓ| ≤ slack for a linear function ℓ, as in affine arithmetic. That keeps the intervals narrow
  where terms cancel. ℓ is given at four corners, of which the last may be repeated.
- |f − g| ≤ remainder for some resolved function g. An operation whose result is not resolved counts
  up to its whole range, high − low, as remainder.

The remainders r of the operands propagate by the following rules.

    r(a + b) = r(a) + r(b)
    r(ab)    = max|a| r(b) + max|b| r(a)
    r(φ(a))  = max|φ′| r(a), if φ is resolved on the range of a
"""

import math

from ilgpipe.arrays import Floats2, Floats3, Ints2
from ilgpipe.native.kernel import kernel

# These are the operations. BELOW(a) is 1 where a < 0, and 0 elsewhere.
NUMBER, COORDINATE, ADD, MULTIPLY, ATAN2, MAX, BELOW, WHERE = range(8)
POWER, EXP, LOG, SIN, ATAN, TANH, ABS = range(8, 15)
# These are the columns of a register. The values of ℓ at the corners start at CORNER.
LOW, HIGH, REMAINDER, SLACK, CORNER = range(5)
WIDTH = CORNER + 4
# exp and sin are resolved on a range of at most this length, and tanh on half of it.
# A power xⁿ = exp(n log x) must meet the same limit in n log x, unless RESOLVED_DEGREE covers it.
RESOLVED_SPAN = 2.0
# A function that is singular at 0, such as log, is resolved on a range whose ends have at most this
# ratio. The range is then at most twice as long as its distance from the singularity.
RESOLVED_RATIO = 3.0
# A whole positive power up to this one is resolved on any range, as a polynomial of low degree.
RESOLVED_DEGREE = 4
# atan is resolved on any range of at most this length, which is the distance of its poles ±i from
# the real axis. Far from 0, RESOLVED_RATIO allows longer ranges.
RESOLVED_ATAN_SPAN = 1.0
# A straight jump or kink that cuts at most this share off a cell runs along the cell's side, up to
# rounding. The cell then does not contain it.
ON_THE_SIDE = 1e-9
# A point within this angle of the cut of atan2 lies on the cut, as it does for φ in `program`.
ON_THE_CUT = 1e-12

Register = tuple[float, float, float, float, float, float, float, float]
Pair = tuple[float, float]


@kernel
def enclose(
    code: Ints2, numbers: Floats2, corners: Floats3, registers: Floats2, result: Floats2
) -> None:
    """Run `code` on each cell, and write the last register's low, high and remainder to `result`.

    Line k of `code` names an operation and three registers, and writes register k. numbers[k, 0] is
    that line's constant, axis, exponent or flag. `corners` has the shape (cells, corners, axes).
    """
    for cell in range(len(corners)):
        for k in range(len(code)):
            operation, number = code[k, 0], numbers[k, 0]
            if operation == NUMBER:
                value = _flat(number, number, 0.0)
            elif operation == COORDINATE:
                along, last = corners[cell, :, int(number)], corners.shape[1] - 1
                p, q, r, s = along[0], along[1], along[min(2, last)], along[last]
                value = (min(p, q, r, s), max(p, q, r, s), 0.0, 0.0, p, q, r, s)
            else:
                a, b = _read(registers, code[k, 1]), _read(registers, code[k, 2])
                value = _tightened(_apply(operation, a, b, _read(registers, code[k, 3]), number))
            for column in range(WIDTH):
                registers[k, column] = value[column]
        for column in range(3):
            result[cell, column] = registers[len(code) - 1, column]


def _read(rows: Floats2, k: int) -> Register:
    row = rows[k]
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7]


def _flat(low: float, high: float, remainder: float) -> Register:
    """Return a register whose linear function is the constant in the middle of the range."""
    middle = low / 2 + high / 2
    return low, high, remainder, high - middle, middle, middle, middle, middle


def _tightened(a: Register) -> Register:
    """Narrow each of a register's enclosures by the others. NaN becomes the whole real line."""
    low, high, remainder, slack, p, q, r, s = a
    if not low <= high:  # NaN
        return _flat(-math.inf, math.inf, math.inf)
    least, most = max(low, min(p, q, r, s) - slack), min(high, max(p, q, r, s) + slack)
    if not (slack < (high - low) / 2 and abs(p + q + r) + abs(s) < math.inf):
        _, _, _, slack, p, q, r, s = _flat(low, high, 0.0)
    elif least <= most:  # an empty intersection comes from rounding, and is ignored
        low, high = least, most
    return low, high, remainder if remainder <= high - low else high - low, slack, p, q, r, s


def _apply(operation: int, a: Register, b: Register, c: Register, number: float) -> Register:
    if operation == ADD:
        ends = a[LOW] + b[LOW], a[HIGH] + b[HIGH]
        return _combined(ends, a[REMAINDER] + b[REMAINDER], 0.0, 0.0, 1.0, a, 1.0, b)
    if operation == MULTIPLY:
        return _product(a, b)
    if operation == ATAN2:
        return _angle(a, b, number)
    if operation == MAX:
        if a[LOW] >= b[HIGH] or b[LOW] >= a[HIGH]:
            return a if a[LOW] >= b[HIGH] else b
        kink = min(a[REMAINDER] + b[HIGH] - a[LOW], b[REMAINDER] + a[HIGH] - b[LOW])
        return _flat(max(a[LOW], b[LOW]), max(a[HIGH], b[HIGH]), kink)
    if operation == BELOW:
        side = number * _rounding(a[HIGH] - a[LOW])
        if a[LOW] < 0 and a[HIGH] <= side:
            return _flat(1.0, 1.0, 0.0)
        return _flat(0.0, 0.0, 0.0) if a[LOW] >= -side else _flat(0.0, 1.0, 1.0)
    if operation == WHERE:
        if a[LOW] == a[HIGH]:
            return b if a[LOW] > 0 else c
        return _flat(min(b[LOW], c[LOW]), max(b[HIGH], c[HIGH]), math.inf)
    ends, centre, slopes, resolved = _function(operation, a[LOW], a[HIGH], number)
    remainder = _times(max(-slopes[0], slopes[1]), a[REMAINDER]) if resolved else math.inf
    slope, bend = slopes[0] / 2 + slopes[1] / 2, (slopes[1] - slopes[0]) / 2 * _radius(a)
    return _combined(ends, remainder, centre - slope * _middle(a), bend, slope, a, 0.0, a)


def _combined(
    ends: Pair, remainder: float, constant: float, slack: float,
    s: float, a: Register, t: float, b: Register,
) -> Register:  # fmt: skip
    """Return the register of a function that is within `slack` of constant + s·a + t·b."""
    return (
        ends[0], ends[1], remainder, slack + abs(s) * a[SLACK] + abs(t) * b[SLACK],
        constant + s * a[4] + t * b[4],
        constant + s * a[5] + t * b[5],
        constant + s * a[6] + t * b[6],
        constant + s * a[7] + t * b[7],
    )  # fmt: skip


def _times(a: float, b: float) -> float:
    """Multiply two ends of ranges. An end at ∞ is never reached, so 0·∞ is 0."""
    return 0.0 if a == 0 or b == 0 else a * b


def _rounding(span: float) -> float:
    return ON_THE_SIDE * span if span < math.inf else 0.0


def _middle(a: Register) -> float:
    return a[LOW] / 2 + a[HIGH] / 2


def _radius(a: Register) -> float:
    return (a[HIGH] - a[LOW]) / 2


def _product(a: Register, b: Register) -> Register:
    p, q = _times(a[LOW], b[LOW]), _times(a[LOW], b[HIGH])
    r, s = _times(a[HIGH], b[LOW]), _times(a[HIGH], b[HIGH])
    remainder = _times(max(-a[LOW], a[HIGH]), b[REMAINDER]) + _times(
        max(-b[LOW], b[HIGH]), a[REMAINDER]
    )
    return _combined(
        (min(p, q, r, s), max(p, q, r, s)), remainder, -_middle(a) * _middle(b),
        _radius(a) * _radius(b), _middle(b), a, _middle(a), b,
    )  # fmt: skip


def _function(operation: int, low: float, high: float, n: float) -> tuple[Pair, float, Pair, bool]:
    """Enclose an elementary function on [low, high], where n is the exponent of a power.

    Return its range, its value at the midpoint, the range of its derivative, and whether it is
    resolved.
    """
    middle, span = low / 2 + high / 2, high - low
    near, far = max(low, -high, 0.0), max(-low, high)
    if operation == POWER:
        if n % 1 != 0 and high < 0:
            return (math.nan, math.nan), math.nan, (math.nan, math.nan), False
        p, q = _power(low, high, n - 1)
        steep = abs(n) * math.log(far / near) > RESOLVED_SPAN
        is_low_degree = n % 1 == 0 and 0 < n <= RESOLVED_DEGREE
        resolved = is_low_degree or (near > 0 and far <= RESOLVED_RATIO * near and not steep)
        centre = middle**n if n % 1 == 0 or low >= 0 else math.nan
        return _power(low, high, n), centre, (min(n * p, n * q), max(n * p, n * q)), resolved
    if operation == EXP:
        ends = math.exp(low), math.exp(high)
        return ends, math.exp(middle), ends, span <= RESOLVED_SPAN
    if operation == LOG:
        low = max(low, 0.0)
        ends = math.log(low), math.log(high)
        return ends, math.log(middle), (1 / high, 1 / low), low > 0 and high <= RESOLVED_RATIO * low
    if operation == SIN:
        slopes = _sine(low + math.pi / 2, high + math.pi / 2)
        return _sine(low, high), math.sin(middle), slopes, span <= RESOLVED_SPAN
    if operation == ATAN:
        slopes = 1 / (1 + far**2), 1 / (1 + near**2)
        resolved = span <= max(RESOLVED_ATAN_SPAN, (RESOLVED_RATIO - 1) * near)
        return (math.atan(low), math.atan(high)), math.atan(middle), slopes, resolved
    if operation == TANH:
        slopes = 1 - math.tanh(far) ** 2, 1 - math.tanh(near) ** 2
        resolved = span <= RESOLVED_SPAN / 2
        return (math.tanh(low), math.tanh(high)), math.tanh(middle), slopes, resolved
    slopes = (1.0 if low >= 0 else -1.0, -1.0 if high <= 0 < -low else 1.0)
    return (near, far), abs(middle), slopes, min(-low, high) <= _rounding(span)


def _power(low: float, high: float, n: float) -> Pair:
    """Return the range of xⁿ on [low, high]. For a fractional n, only x ≥ 0 counts."""
    near, far = max(low, -high, 0.0), max(-low, high) if n % 1 == 0 else high
    least, most = min(near**n, far**n), max(near**n, far**n)
    if n % 2 != 1 or low >= 0:
        return least, most
    if high <= 0:
        return -most, -least
    return (low**n, high**n) if n > 0 else (-math.inf, math.inf)


def _sine(low: float, high: float) -> Pair:
    """Return the range of the sine on [low, high]."""
    if not high - low < 2 * math.pi:
        return -1.0, 1.0
    first, last = math.sin(low), math.sin(high)
    crest = (math.pi / 2 - low) % (2 * math.pi) <= high - low
    trough = (-math.pi / 2 - low) % (2 * math.pi) <= high - low
    return -1.0 if trough else min(first, last), 1.0 if crest else max(first, last)


def _angle(y: Register, x: Register, on_the_cut: float) -> Register:
    """Enclose atan2(y, x), whose cut is the negative x-axis.

    A cell that only touches the cut lies on one side of it. On the cut itself the angle is
    `on_the_cut`·π.
    """
    side = _rounding(_radius(y)) + ON_THE_CUT * max(-x[HIGH], 0.0)
    above, below = y[LOW] >= -side, y[HIGH] <= side
    if above and below and x[HIGH] <= side:
        angle = on_the_cut * math.pi if x[LOW] < 0 else 0.0
        return _flat(angle, angle, 0.0)
    if above == below and x[LOW] < 0:
        return _flat(-math.pi, math.pi, math.inf)
    bottom = max(y[LOW], 1e-300) if above else y[LOW]
    top = max(y[HIGH], bottom) if above else min(y[HIGH], -1e-300) if below else y[HIGH]
    p, q = _polar_angle(bottom, x[LOW]), _polar_angle(bottom, x[HIGH])
    r, s = _polar_angle(top, x[LOW]), _polar_angle(top, x[HIGH])
    ends, near = (min(p, q, r, s), max(p, q, r, s)), max(y[LOW], -y[HIGH], x[LOW], -x[HIGH])
    if not 0 < max(_radius(x), _radius(y)) <= (RESOLVED_RATIO - 1) / 2 * near:
        return _flat(ends[0], ends[1], math.inf)
    across, up = _middle(x), bottom / 2 + top / 2
    square, bend = across**2 + up**2, (_radius(x) ** 2 + _radius(y) ** 2) / (2 * near**2)
    return _combined(
        ends, (x[REMAINDER] + y[REMAINDER]) / near, _polar_angle(up, across), bend,
        across / square, y, -up / square, x,
    )  # fmt: skip


def _polar_angle(y: float, x: float) -> float:
    if x > 0:
        return math.atan(y / x)
    return (math.pi / 2 if y > 0 else -math.pi / 2) - math.atan(x / y)

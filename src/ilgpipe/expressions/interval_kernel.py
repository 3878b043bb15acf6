"""Interval arithmetic on simplices, which also says how much of a value can hide from samples.

A register encloses a value on one cell in three ways:

- It lies in [low, high].
- It is within `slack` of a linear function, given at four corners, the last of which may be
  repeated. That keeps the intervals narrow where terms cancel.
- It is within `remainder` of a tame function. Sums and products of tame functions are tame, and
  so is an elementary function of one whose range is short against that function's own scale. Any
  other operation counts its whole range as remainder.
"""

import math

from ilgpipe.arrays import Floats2, Floats3, Ints2
from ilgpipe.native.kernel import kernel

NUMBER, COORDINATE, ADD, MULTIPLY, ATAN2, MAX, BELOW, WHERE = range(8)
POWER, EXP, LOG, SIN, ATAN, TANH, ABS = range(8, 15)
LOW, HIGH, REMAINDER, SLACK, CORNER = range(5)
WIDTH = CORNER + 4
# The longest tame range of an argument, and the largest tame ratio of its ends beside a pole at 0.
SPAN, RATIO = 2.0, 3.0
# A straight line this near a side of the cell, as a share of the cell, runs along that side.
ON_THE_SIDE = 1e-9

Register = tuple[float, float, float, float, float, float, float, float]
Pair = tuple[float, float]


@kernel
def enclose(
    code: Ints2, numbers: Floats2, corners: Floats3, registers: Floats2, result: Floats2
) -> None:
    """Line k of `code` names an operation and three registers, and writes register k."""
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
    """Without a useful linear part."""
    middle = low / 2 + high / 2
    return low, high, remainder, high - middle, middle, middle, middle, middle


def _tightened(a: Register) -> Register:
    """Each enclosure, narrowed by the others."""
    low, high, remainder, slack, p, q, r, s = a
    if not low <= high:  # NaN
        return _flat(-math.inf, math.inf, math.inf)
    least, most = max(low, min(p, q, r, s) - slack), min(high, max(p, q, r, s) + slack)
    if not (slack < (high - low) / 2 and abs(p + q + r) + abs(s) < math.inf):
        _, _, _, slack, p, q, r, s = _flat(low, high, 0.0)
    elif least <= most:  # else it is rounding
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
    ends, centre, slopes, tame = _function(operation, a[LOW], a[HIGH], number)
    remainder = _times(max(-slopes[0], slopes[1]), a[REMAINDER]) if tame else math.inf
    slope, bend = slopes[0] / 2 + slopes[1] / 2, (slopes[1] - slopes[0]) / 2 * _radius(a)
    return _combined(ends, remainder, centre - slope * _middle(a), bend, slope, a, 0.0, a)


def _combined(
    ends: Pair, remainder: float, constant: float, slack: float,
    s: float, a: Register, t: float, b: Register,
) -> Register:  # fmt: skip
    """For a value within `slack` of constant + s·a + t·b."""
    return (
        ends[0], ends[1], remainder, slack + abs(s) * a[SLACK] + abs(t) * b[SLACK],
        constant + s * a[4] + t * b[4],
        constant + s * a[5] + t * b[5],
        constant + s * a[6] + t * b[6],
        constant + s * a[7] + t * b[7],
    )  # fmt: skip


def _times(a: float, b: float) -> float:
    """An end at ∞ is never reached, so 0·∞ is 0."""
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
    """On [low, high]: its range, its value in the middle, its slope's range, and if it is tame."""
    middle, span = low / 2 + high / 2, high - low
    near, far = max(low, -high, 0.0), max(-low, high)
    if operation == POWER:
        if n % 1 != 0 and high < 0:
            return (math.nan, math.nan), math.nan, (math.nan, math.nan), False
        p, q = _power(low, high, n - 1)
        steep = abs(n) * math.log(far / near) > SPAN
        tame = (n % 1 == 0 and 0 < n <= 4) or (near > 0 and far <= RATIO * near and not steep)
        centre = middle**n if n % 1 == 0 or low >= 0 else math.nan
        return _power(low, high, n), centre, (min(n * p, n * q), max(n * p, n * q)), tame
    if operation == EXP:
        ends = math.exp(low), math.exp(high)
        return ends, math.exp(middle), ends, span <= SPAN
    if operation == LOG:
        low = max(low, 0.0)
        ends = math.log(low), math.log(high)
        return ends, math.log(middle), (1 / high, 1 / low), low > 0 and high <= RATIO * low
    if operation == SIN:
        slopes = _sine(low + math.pi / 2, high + math.pi / 2)
        return _sine(low, high), math.sin(middle), slopes, span <= SPAN
    if operation == ATAN:
        slopes, tame = (1 / (1 + far**2), 1 / (1 + near**2)), span <= max(1.0, (RATIO - 1) * near)
        return (math.atan(low), math.atan(high)), math.atan(middle), slopes, tame
    if operation == TANH:
        slopes = 1 - math.tanh(far) ** 2, 1 - math.tanh(near) ** 2
        return (math.tanh(low), math.tanh(high)), math.tanh(middle), slopes, span <= SPAN / 2
    slopes = (1.0 if low >= 0 else -1.0, -1.0 if high <= 0 < -low else 1.0)
    return (near, far), abs(middle), slopes, min(-low, high) <= _rounding(span)


def _power(low: float, high: float, n: float) -> Pair:
    """A power that is not whole sees only what is not negative."""
    near, far = max(low, -high, 0.0), max(-low, high) if n % 1 == 0 else high
    least, most = min(near**n, far**n), max(near**n, far**n)
    if n % 2 != 1 or low >= 0:
        return least, most
    if high <= 0:
        return -most, -least
    return (low**n, high**n) if n > 0 else (-math.inf, math.inf)


def _sine(low: float, high: float) -> Pair:
    if not high - low < 2 * math.pi:
        return -1.0, 1.0
    first, last = math.sin(low), math.sin(high)
    crest = (math.pi / 2 - low) % (2 * math.pi) <= high - low
    trough = (-math.pi / 2 - low) % (2 * math.pi) <= high - low
    return -1.0 if trough else min(first, last), 1.0 if crest else max(first, last)


def _angle(y: Register, x: Register, on_the_cut: float) -> Register:
    """A cell that only touches the cut lies on one side of it. On it the angle is ±π, as given."""
    side = _rounding(_radius(y)) + 1e-12 * max(-x[HIGH], 0.0)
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
    if not 0 < max(_radius(x), _radius(y)) <= (RATIO - 1) / 2 * near:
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

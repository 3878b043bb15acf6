"""Fuse runs of arithmetic into one kernel call, which works on few enough points to stay in cache.

A manufactured source has hundreds of sums and products. As separate NumPy calls they wait for
memory, and in threads also for the interpreter's lock. The results are the same to the last bit.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ilgpipe.arrays import Array, Floats, Floats2, Ints2
from ilgpipe.native.kernel import kernel

# The kernel works on this many points at a time, so that its registers stay in cache.
CHUNK = 256
# A run of fewer operations is left to NumPy, since the kernel's inputs have to be copied.
SHORTEST = 6
ADD, SUBTRACT, MULTIPLY, DIVIDE, LOAD, STORE = range(6)
ARITHMETIC: dict[Any, int] = {
    np.add: ADD,
    np.subtract: SUBTRACT,
    np.multiply: MULTIPLY,
    np.divide: DIVIDE,
}


class Call(NamedTuple):
    """The step results = function(*operands), where operands and results are numbered slots."""

    function: Callable[..., Any]
    operands: tuple[int, ...]
    results: tuple[int, ...]


def fuse(
    calls: list[Call], constants: Sequence[float | None], outputs: Sequence[int]
) -> list[Call]:
    """Return equivalent calls, in which each long run of arithmetic is a single call.

    The calls are sorted into stages. Each is put off as long as possible, so that few values cross
    stages. `constants` holds the value of each slot, or None if the slot is not a constant.
    """
    # Stages count down to 0. Arithmetic is in the even ones, and NumPy's functions in the odd.
    due = dict.fromkeys(outputs, 0)
    stages: dict[int, list[Call]] = {}
    for call in reversed(calls):
        if call.results[0] in due:
            stage = due[call.results[0]]
            stage += stage % 2 == (call.function in ARITHMETIC)
            stages.setdefault(stage, []).insert(0, call)
            due.update({slot: max(stage, due.get(slot, 0)) for slot in call.operands})
    fused: list[Call] = []
    needed = set(outputs)
    for stage, group in sorted(stages.items()):
        long = stage % 2 == 0 and len(group) >= SHORTEST
        fused = ([_one_call(group, constants, needed)] if long else group) + fused
        needed.update(slot for call in group for slot in call.operands)
    return fused


def _one_call(calls: list[Call], constants: Sequence[float | None], needed: set[int]) -> Call:
    """Translate arithmetic calls into code for `_run`, which returns only the `needed` slots."""
    last_use = {slot: index for index, call in enumerate(calls) for slot in call.operands}
    code: list[tuple[int, int, int, int]] = []
    inputs: list[int] = []
    outputs: list[int] = []
    register: dict[int, int] = {}
    initial: list[float] = []
    free: list[int] = []

    def allocate(slot: int) -> int:
        if free and constants[slot] is None:
            register[slot] = free.pop()
        else:
            register[slot] = len(initial)
            initial.append(constants[slot] or 0.0)
        return register[slot]

    for index, (function, operands, (result,)) in enumerate(calls):
        for slot in operands:
            if slot not in register:
                allocate(slot)
                if constants[slot] is None:
                    code.append((LOAD, register[slot], len(inputs), 0))
                    inputs.append(slot)
        left, right = (register[slot] for slot in operands)
        code.append((ARITHMETIC[function], allocate(result), left, right))
        if result in needed:
            code.append((STORE, len(outputs), register[result], 0))
            outputs.append(result)
        spent = {slot for slot in (*operands, result) if last_use.get(slot, index) == index}
        free += [register[slot] for slot in sorted(spent) if constants[slot] is None]

    table, registers = np.array(code, np.int32), np.repeat(initial, CHUNK).reshape(-1, CHUNK)

    def run(*arrays: Array) -> Any:
        given = np.array(np.broadcast_arrays(*arrays), float)
        results = np.empty((len(outputs), *given.shape[1:]))
        _run(
            table,
            _aligned(registers),
            given.reshape(len(inputs), -1),
            results.reshape(len(outputs), -1),
        )
        return results if len(outputs) > 1 else results[0]

    return Call(run, tuple(inputs), tuple(outputs))


def _aligned(array: Array) -> Array:
    """Return a copy that starts on a cache line, so that no vector load straddles two lines."""
    room = np.empty(array.size + 8)
    copy = room[-room.ctypes.data % 64 // 8 :][: array.size].reshape(array.shape)
    copy[:] = array
    return copy


@kernel
def _run(code: Ints2, registers: Floats2, inputs: Floats2, outputs: Floats2) -> None:
    for first in range(0, inputs.shape[1], CHUNK):
        count = min(CHUNK, inputs.shape[1] - first)
        for line in range(len(code)):
            operation, target, a, b = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
            if operation == LOAD:
                _copy(inputs[a, first : first + count], registers[target])
            elif operation == STORE:
                _copy(registers[a, :count], outputs[target, first:])
            else:
                _compute(operation, registers[a], registers[b], registers[target])


def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


def _compute(operation: int, a: Floats, b: Floats, result: Floats) -> None:
    if operation == MULTIPLY:
        for i in range(len(result)):
            result[i] = a[i] * b[i]
    elif operation == ADD:
        for i in range(len(result)):
            result[i] = a[i] + b[i]
    elif operation == SUBTRACT:
        for i in range(len(result)):
            result[i] = a[i] - b[i]
    else:
        for i in range(len(result)):
            result[i] = a[i] / b[i]

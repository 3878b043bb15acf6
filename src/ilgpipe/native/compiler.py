"""Compile a kernel's Python source to machine code. No other module imports Numba."""

import functools
import itertools
import re
import types
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.extending import intrinsic

from ilgpipe.native.machine import CHECK_BOUNDS, Parameter, target_machine

# Without exceptions and reference counts, the code needs nothing from Numba at run time.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": CHECK_BOUNDS}
# A kernel may call these external functions. Python has loaded the C maths library, which LLVM's
# own functions need as well.
AVAILABLE = re.compile(r"llvm\..*|atan|tanh|exp|log|sin|pow|fmod|sqrt")
# These are the positions of an array's pointers to its data and its shape, in words past the object
# header. They are part of NumPy's binary interface.
DATA, DIMENSIONS = 0, 2


def jit(function: Any) -> Callable[..., Any]:
    """Compile a function together with the helpers of its own module that it calls."""
    namespace = dict(function.__globals__)
    for name in function.__code__.co_names:
        helper = namespace.get(name)
        if isinstance(helper, types.FunctionType) and helper.__module__ == function.__module__:
            namespace[name] = jit(helper)
    copy = types.FunctionType(function.__code__, namespace)
    return numba.njit(copy, forceinline=True, fastmath={"contract"}, **OPTIONS)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Override NUMBA_DISABLE_JIT, which is meant for the user's code. Cached kernels ignore it."""
    config: Any = numba.config
    config.reload_config()  # or the compiler would, and undo the change
    disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
    try:
        yield
    finally:
        config.DISABLE_JIT = disabled


@_jit_enabled()
def object_code(source: Any, parameters: list[Parameter], symbol: str) -> bytes:
    """Return an object file that exports `double symbol(int64 *words)`.

    The result is empty if the code would need Numba at run time.
    """
    body, unpack = jit(source), _unpacker(parameters)

    def procedure(words: Any) -> float:
        body(*unpack(words))
        return 0.0

    def function(words: Any) -> float:
        return body(*unpack(words))

    signature = numba.float64(numba.types.CPointer(numba.int64))
    entry = numba.cfunc(signature, **OPTIONS)(
        function if source.__annotations__["return"] else procedure
    )
    module = llvm.parse_assembly(entry.inspect_llvm())
    module.get_function(entry.native_name).name = symbol
    for other in module.functions:
        if other.is_declaration and not AVAILABLE.fullmatch(other.name):
            warnings.warn(f"{symbol} needs {other.name}, so each process compiles it", stacklevel=1)
            return b""
        if not other.is_declaration and other.name != symbol:
            other.linkage = "internal"
    return bytes(target_machine().emit_object(module))


def _unpacker(parameters: list[Parameter]) -> Any:
    """Return the inverse of `Kernel._pack`, which turns addresses into the kernel's arguments."""
    kinds = [
        numba.types.Array(numba.from_dtype(parameter.read_as), parameter.dimensions, "C")
        for parameter in parameters
    ]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integer = functools.partial(context.get_constant, numba.int64)

        def word(address: Any, index: int) -> Any:
            words = builder.inttoptr(address, args[0].type)
            return builder.load(builder.gep(words, [integer(index)]))

        arrays = []
        for index, (kind, parameter) in enumerate(zip(kinds, parameters, strict=True)):
            array = context.make_array(kind)(context, builder)
            fields = builder.load(builder.gep(args[0], [integer(index)]))
            data = builder.inttoptr(word(fields, DATA), array.data.type)
            shape = [word(word(fields, DIMENSIONS), axis) for axis in range(kind.ndim)]
            item = integer(parameter.dtype.itemsize)
            strides = [*itertools.accumulate(shape[:0:-1], builder.mul, initial=item)][::-1]
            context.populate_array(
                array, data=data, shape=shape, strides=strides, itemsize=item, meminfo=None
            )
            arrays.append(array._getvalue())
        return context.make_tuple(builder, signature.return_type, arrays)

    @intrinsic
    def unpack(typing_context: Any, words: Any) -> Any:
        return numba.types.Tuple(kinds)(words), generate

    return unpack

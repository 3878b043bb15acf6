"""The decorator `@kernel`, for functions that Numba compiles once and later processes only load.

Importing Numba and opening its own cache takes about as long as solving on 10⁶ elements. So each
kernel's machine code is stored, loaded with llvmlite and called through ctypes. The price is a
rule: a kernel allocates nothing and raises nothing. It takes contiguous arrays, as its annotations
say, and returns a number or None.
"""

import ctypes
import functools
import inspect
import struct
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import llvmlite
import numpy as np

from ilgpipe.files import digest_of
from ilgpipe.limits import MB, require_room
from ilgpipe.native import cache
from ilgpipe.native.machine import (
    CHECK_BOUNDS,
    Parameter,
    check_executable_memory,
    llvm,
    processor,
    target_machine,
)
from ilgpipe.timing import timed

P = ParamSpec("P")
R = TypeVar("R")

# This much memory must be free before a kernel is loaded or compiled, because LLVM aborts the
# process if it runs out of memory.
LOADING_BYTES, COMPILING_BYTES = 4 * MB, 128 * MB
OBJECT_HEAD = object.__basicsize__

_ENTRY = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_char_p)
_loading = threading.Lock()


class Kernel(Generic[P, R]):
    """A compiled function of arrays. Its machine code is loaded or compiled on first use."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function = function
        self.__doc__ = function.__doc__
        annotations = dict(function.__annotations__)
        self.result = annotations.pop("return")
        self.parameters = [Parameter(*kind.__metadata__) for kind in annotations.values()]
        self._words = struct.Struct(f"{len(self.parameters)}q")
        self._entry: Any = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.bind(*args, **kwargs)()

    def bind(self, *args: P.args, **kwargs: P.kwargs) -> Callable[[], R]:
        """Check and pack the arguments once, for a call that is made many times."""
        words = self._pack(args)
        entry = self._entry or self._load()
        if not isinstance(entry, _ENTRY):  # Numba's own dispatcher
            pairs: Any = zip(args, self.parameters, strict=True)
            return functools.partial(entry, *(value.view(kind.read_as) for value, kind in pairs))
        convert: Any = self.result or (lambda _: None)

        def call(keep_alive: object = args) -> R:
            return convert(entry(words))

        return call

    def _pack(self, args: tuple[Any, ...]) -> bytes:
        """Check the arrays and pack their addresses.

        The kernel reads each array's data and shape itself, which is far quicker than passing them.
        """
        for parameter, value in zip(self.parameters, args, strict=True):
            if not (
                isinstance(value, np.ndarray)
                and value.dtype == parameter.dtype
                and value.ndim == parameter.dimensions
                and value.flags.c_contiguous
            ):
                raise TypeError(
                    f"{self.function.__name__} needs a contiguous {parameter.dtype} array"
                )
        return self._words.pack(*[id(value) + OBJECT_HEAD for value in args])

    @timed("setup")
    def _load(self) -> Any:
        with _loading:
            if self._entry is not None:
                return self._entry
            check_executable_memory()
            symbol = f"{self.function.__name__}_{_version(inspect.getfile(self.function))}"
            code = (
                b""
                if CHECK_BOUNDS
                else cache.fetch(
                    symbol, lambda: _compiler().object_code(self.function, self.parameters, symbol)
                )
            )
            if code:
                require_room(LOADING_BYTES)
                engine = _engine()
                engine.add_object_file(llvm().ObjectFileRef.from_data(code))
                engine.finalize_object()
                self._entry = _ENTRY(engine.get_function_address(symbol))
            else:
                self._entry = _compiler().jit(self.function)
        return self._entry


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Make a function a kernel. Its annotations must be array types from `ilgpipe.arrays`."""
    return Kernel(function)


def _compiler() -> Any:
    require_room(COMPILING_BYTES)
    from ilgpipe.native import compiler

    return compiler


@functools.cache
def _engine() -> Any:
    return llvm().create_mcjit_compiler(llvm().parse_assembly(""), target_machine())


@functools.cache
def _version(source_file: str) -> str:
    """Return a digest of the sources, the llvmlite version and the processor.

    The machine code depends on all three. A cluster's nodes may share a cache but not a CPU.
    """
    here = Path(__file__)
    sources = (
        Path(source_file),
        here,
        here.with_name("compiler.py"),
        here.with_name("machine.py"),
        here.parents[1] / "arrays.py",
    )
    return digest_of(sources, salt=repr((llvmlite.__version__, processor())))

"""The processor that kernels are compiled for, and the types of their arguments."""

import errno
import functools
import os
from typing import Any

import numpy as np

from ilgpipe.limits import DeniedError

# This switch for debugging runs the kernels through Numba itself, with every index checked.
CHECK_BOUNDS = os.environ.get("NUMBA_BOUNDSCHECK") == "1"


class Parameter:
    """The type of a kernel's array argument. The kernel views the data as `read_as`."""

    def __init__(self, dtype: str, dimensions: int, read_as: str | None = None) -> None:
        self.dtype, self.dimensions = np.dtype(dtype), dimensions
        self.read_as = np.dtype(read_as or dtype)


def target_machine() -> Any:
    """Return LLVM's code generator for this processor."""
    name, features = processor()
    target = llvm().Target.from_triple(llvm().get_process_triple())
    return target.create_target_machine(
        cpu=name, features=features, opt=3, reloc="default", codemodel="jitdefault", jit=True
    )


@functools.cache
def llvm() -> Any:
    """Import and initialize llvmlite's binding, and return it."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@functools.cache
def check_executable_memory() -> None:
    """Raise an error if the system denies executable memory.

    LLVM does not notice a refusal, and the first call of a kernel would crash.
    """
    binding = llvm()
    try:
        binding.check_jit_execution()
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError from error
        raise DeniedError(
            "this system denies executable memory, which the compiled kernels need; "
            "see SELinux's execmem or systemd's MemoryDenyWriteExecute"
        ) from None


@functools.cache
def processor() -> tuple[str, str]:
    """Return the name and the features of this processor, as LLVM spells them."""
    return llvm().get_host_cpu_name(), llvm().get_host_cpu_features().flatten()

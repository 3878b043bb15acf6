"""Array types. Those with a dimension also give the compiled kernels their signatures."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

Floats: TypeAlias = Annotated[NDArray[np.float64], "float64", 1]
Floats2: TypeAlias = Annotated[NDArray[np.float64], "float64", 2]
Floats3: TypeAlias = Annotated[NDArray[np.float64], "float64", 3]
# Kernels read these as unsigned, which spares them Numba's costly test for negative indices.
Ints: TypeAlias = Annotated[NDArray[np.int32], "int32", 1, "uint32"]
Ints2: TypeAlias = Annotated[NDArray[np.int32], "int32", 2, "uint32"]
Ints3: TypeAlias = Annotated[NDArray[np.int32], "int32", 3, "uint32"]
# Kernels read these as signed, so that −1 can mean "none".
Signed: TypeAlias = Annotated[NDArray[np.int32], "int32", 1]
Signed2: TypeAlias = Annotated[NDArray[np.int32], "int32", 2]
Longs: TypeAlias = Annotated[NDArray[np.int64], "int64", 1]
Longs2: TypeAlias = Annotated[NDArray[np.int64], "int64", 2]
Bytes: TypeAlias = Annotated[NDArray[np.uint8], "uint8", 1]
Mask: TypeAlias = Annotated[NDArray[np.bool_], "bool", 1]
Mask2: TypeAlias = Annotated[NDArray[np.bool_], "bool", 2]


def distinct(*arrays: Array) -> Array:
    """Return the distinct values of all the arrays, sorted.

    np.unique is many times slower, and imports NumPy's masked arrays.
    """
    values = np.sort(np.concatenate(arrays, axis=None))
    return np.append(values[:1], values[1:][values[1:] != values[:-1]])

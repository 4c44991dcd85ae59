"""Array annotations shared by the whole package."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:  # NumPy 1.21 cannot subscript this type at run time
    ComplexArray = NDArray[np.complexfloating[Any, Any]]
else:
    ComplexArray = NDArray[np.complex128]
FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

"""Array aliases shared by every layer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

# Named arrays that cross the compiler's boundary: NumPy outside it, JAX inside.
Arrays = dict[str, Any]

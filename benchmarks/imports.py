"""What no run can do without."""

import jax  # noqa: F401
import pandas  # noqa: F401
import xarray  # noqa: F401

print("{}")

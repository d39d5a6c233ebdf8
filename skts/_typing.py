"""Type aliases shared by every floor of the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# What users pass in: arrays, lists, pandas and polars objects.
Data: TypeAlias = Any
Bandwidth: TypeAlias = str | float | Data
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None

"""Short names for array types."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# Mixed real and complex arithmetic defeats NumPy's dtype inference, so these names speak to
# the reader and leave the element type open.
Reals: TypeAlias = NDArray[Any]
Complexes: TypeAlias = NDArray[Any]
Integers: TypeAlias = NDArray[Any]

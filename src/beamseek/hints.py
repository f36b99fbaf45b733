"""Short names for types that are used throughout."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

# Mixed real and complex arithmetic defeats NumPy's dtype inference, so these names speak to
# the reader and leave the element type open.
Reals: TypeAlias = NDArray[Any]
Complexes: TypeAlias = NDArray[Any]
Integers: TypeAlias = NDArray[Any]

Objective: TypeAlias = Callable[[Complexes], tuple[float, Complexes]]
"""The logarithm of a cost at some beams, and its gradient G, with d(value) = Re tr(Gᴴ d(beams))."""

"""A policy's options as JSON, from which they come back exactly.

JSON has no tuples, and only strings as keys, so such values are wrapped in a one-key object.
"""

from typing import Any

import numpy as np

_TUPLE = "$tuple"
_ITEMS = "$items"


def encoded(value: Any) -> Any:
    """`value` in JSON's types. It is a TypeError if `decoded` could not give it back."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind in (np.float64, np.str_):  # they are a float and a str, and compare equal to them
        return value.item()
    if kind is list:
        return [encoded(each) for each in value]
    if kind is tuple:
        return {_TUPLE: [encoded(each) for each in value]}
    if kind is not dict:
        raise TypeError(f"a {kind.__name__} does not come back from JSON")
    if all(type(key) is str and key not in (_TUPLE, _ITEMS) for key in value):
        return {key: encoded(each) for key, each in value.items()}
    return {_ITEMS: [[encoded(key), encoded(each)] for key, each in value.items()]}


def decoded(value: Any) -> Any:
    """The inverse of `encoded`. Other values pass through."""
    if type(value) is list:
        return [decoded(each) for each in value]
    if type(value) is not dict:
        return value
    if value.keys() == {_TUPLE}:
        return tuple(decoded(value[_TUPLE]))
    if value.keys() == {_ITEMS}:
        return dict(decoded(value[_ITEMS]))
    return {key: decoded(each) for key, each in value.items()}

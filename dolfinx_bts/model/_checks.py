"""Checks of the arguments that describe sections and fibers."""

import math
import numbers
from typing import Any

import numpy as np
import numpy.typing as npt

from dolfinx_bts._types import Floats


def described(kind: str, name: str | None) -> str:
    """Say which fiber a message is about."""
    return kind if name is None else f"{kind} {name!r}"


def finite_number(value: Any, what: str) -> float:
    """Return a real number that is neither NaN nor infinite."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a number, got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{what} must be finite, got {value}.")
    return float(value)


def positive_number(value: Any, what: str) -> float:
    """Return a finite number above zero."""
    number = finite_number(value, what)
    if number <= 0:
        raise ValueError(f"{what} must be positive, got {value}.")
    return number


def whole_number(value: Any, what: str, least: int = 1) -> int:
    """Return an integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be an integer, got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{what} must be at least {least}, got {value}.")
    return int(value)


def finite_array(value: npt.ArrayLike, shape: tuple[int, ...], what: str) -> Floats:
    """Return a finite copy of the given shape, in which -1 stands for any size."""
    wanted = "3 numbers" if shape == (3,) else f"an array of shape {shape}".replace("-1", "n")
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{what} must be {wanted}, got {value!r:.80}.") from None
    sizes = zip(shape, array.shape, strict=False)
    if array.ndim != len(shape) or any(size not in (-1, actual) for size, actual in sizes):
        raise ValueError(f"{what} must be {wanted}, got shape {array.shape}.")
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(array))[0, 0]
        found = array.tolist() if array.ndim == 1 else f"{array[row].tolist()} in row {row}"
        raise ValueError(f"{what} has NaN or infinite coordinates: {found}. Give finite ones.")
    return array


def point(value: npt.ArrayLike, what: str) -> Floats:
    """Return three finite coordinates."""
    return finite_array(value, (3,), what)


def direction(value: npt.ArrayLike, what: str) -> Floats:
    """Return the unit vector along three finite components."""
    vector = point(value, what)
    length = math.hypot(*vector)
    if length == 0:
        raise ValueError(f"{what} is the zero vector. Give a direction.")
    return vector / length

"""Numbers and flags, and arrays of numbers from anything that NumPy reads."""

from __future__ import annotations

import operator
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

Floats: TypeAlias = "NDArray[np.float64]"

NOTHING = np.empty(0)


def _to_float(value: Any) -> float:
    """An integer beyond the range of a float becomes infinite, for the checks to report."""
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def as_number(value: Any, name: str) -> float:
    if isinstance(value, float | int):
        return _to_float(value)
    array = np.asarray(value)
    if array.ndim != 0 or array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return float(array)


def as_integer(value: Any, name: str) -> int:
    """Clamped to what the core can hold, which is beyond any count that it could reach."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        return max(-(2**62), min(operator.index(value), 2**62))
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None


def as_flag(value: Any, name: str) -> bool:
    """Refuses the likes of "False", which would count as true."""
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _position(mask: Any) -> str:
    return ", ".join(str(index) for index in np.argwhere(mask)[0])


def spells_number(text: str) -> bool:
    try:
        return text.isascii() and bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _from_objects(array: NDArray[Any], name: str) -> Floats:
    """Missing values become NaN, which the core reports with their position."""
    # NumPy's own conversion would also parse text and drop imaginary parts. A sum is the quickest
    # way to rule those out.
    with suppress(ArithmeticError, TypeError, ValueError), np.errstate(all="ignore"):
        if isinstance(sum(array.ravel("K").flat, 0.0), float | np.floating):
            return array.astype(np.float64)
    missing = getattr(sys.modules.get("pandas"), "NA", None)
    floats = np.empty(array.shape)
    for index, entry in np.ndenumerate(array):
        try:
            if isinstance(entry, str | bytes | complex | np.complexfloating):
                raise TypeError
            floats[index] = np.nan if entry is None or entry is missing else _to_float(entry)
        except (TypeError, ValueError):
            # Where one odd cell has turned a whole column into text, that is the cell to name.
            odd = (
                i for i, x in np.ndenumerate(array) if isinstance(x, str) and not spells_number(x)
            )
            place = next(odd, index) if isinstance(entry, str) else index
            where = ", ".join(map(str, place))
            raise TypeError(
                f"{name} must hold real numbers, but {name}[{where}] is {array[place]!r}"
            ) from None
    return floats


def _from_pandas(value: Any) -> Any:
    """Mixed and nullable columns, without the detour through Python objects."""
    dtypes = list(value.dtypes) if value.ndim == 2 else [value.dtype]
    plain = len(set(dtypes)) == 1 and isinstance(dtypes[0], np.dtype)
    if not plain and all(dtype.kind in "biuf" for dtype in dtypes):
        return value.to_numpy(dtype=np.float64, na_value=np.nan)
    return value


def library_of(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def real_array(value: Any, name: str) -> NDArray[Any]:
    """An array of a real dtype, with no copy if it is one already."""
    if type(value) is not np.ndarray:
        if is_sparse(value):
            raise TypeError(f"{name} must be dense, not sparse")
        if hasattr(value, "iloc"):
            value = _from_pandas(value)
        elif "numpy.ma" in sys.modules and np.ma.is_masked(value):
            where = _position(np.atleast_1d(value.mask))
            raise ValueError(f"{name} must not have masked entries, but {name}[{where}] is masked")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind == "O":
        if array.ndim == 0 and isinstance(value, Iterable):
            raise TypeError(f"{name} must be an array of numbers, not a {type(value).__name__}")
        return _from_objects(array, name)
    if array.dtype.kind not in "biuf":
        kind = {"c": "complex", "U": "text", "S": "text", "T": "text"}.get(
            array.dtype.kind, array.dtype
        )
        raise TypeError(f"{name} must hold real numbers, not {kind} data")
    return array


def is_sparse(value: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and type(value) is not np.ndarray and bool(sparse.issparse(value))


@lru_cache(maxsize=64)
def precision_of(dtype: Any) -> float:
    """The relative rounding of any library's floats that are narrower than doubles, else 0."""
    name = str(dtype).lower()
    if "float16" in name or name.startswith("halffloat"):
        return 2.0**-10
    return 2.0**-23 * ("float32" in name or name.partition("[")[0] == "float")


def check_finite(array: Floats, name: str) -> None:
    if not np.isfinite(array).all():
        where = _position(~np.isfinite(np.atleast_1d(array)))
        raise ValueError(
            f"{name} must not contain NaN or infinity, but {name}[{where}] is not finite"
        )

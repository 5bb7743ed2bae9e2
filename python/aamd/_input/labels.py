"""Labels that say which entries belong together, such as groups of columns and folds of rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray


def as_codes(labels: Any, name: str) -> NDArray[np.intp]:
    """Each label's place among the distinct ones, which are whole numbers or else strings."""
    try:
        # As objects, since NumPy would turn the numbers of a mixed list into text.
        array = np.asarray(labels, dtype=object if isinstance(labels, list | tuple) else None)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a flat, non-empty sequence of labels, one for each entry")
    if array.dtype.kind not in "biuUS":
        values = array.tolist()
        text = isinstance(values[0], str)
        for place, label in enumerate(values):
            number = isinstance(label, int | float | np.number | np.bool_)
            if not (isinstance(label, str) if text else number and float(label).is_integer()):
                raise ValueError(
                    f"{name} must hold one label for each entry, all whole numbers or all "
                    f"strings, but {name}[{place}] is {label!r}"
                )
    return np.unique(array, return_inverse=True)[1]

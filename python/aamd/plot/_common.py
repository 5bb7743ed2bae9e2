"""What the plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._runtime.extras import require

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes

COLOURED = 10  # The length of Matplotlib's colour cycle.


def subplots(rows: int, height: float, columns: int = 1, share_x: bool = True) -> Any:
    pyplot, size = require("matplotlib.pyplot", "plot"), (7 if columns == 1 else 9, height)
    return pyplot.subplots(rows, columns, sharex=share_x, figsize=size, layout="constrained")[1]


def legend(ax: Axes, artists: Sequence[Any], **options: Any) -> None:
    """Users' names stay text: Matplotlib would hide "_id", and typeset "$a$"."""
    drawn = ax.legend(artists, ["-"] * len(artists), fontsize="small", **options)
    for text, artist in zip(drawn.get_texts(), artists, strict=True):
        text.set(text=artist.get_label(), parse_math=False)

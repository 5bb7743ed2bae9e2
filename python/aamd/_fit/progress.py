"""The display behind ``verbose=True``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._runtime.extras import require

if TYPE_CHECKING:
    from .._results.result import Iterate
    from .settings import Settings


class Progress:
    """A tqdm bar for a terminal or a notebook, or nothing if it is not `shown`.

    Use it in a ``with`` block, so that an exception does not leave the bar open.
    """

    def __init__(self, shown: bool, unit: str, total: int | None = None) -> None:
        self._bar: Any = None
        if shown:
            # tqdm's default layout drops the space before the unit when there is no total.
            layout = None if total else "{desc}: {unit} {n_fmt} [{elapsed}{postfix}]"
            # miniters=1, since a run of quick steps may be followed by slow ones.
            self._bar = require("tqdm.auto", "progress").tqdm(
                desc="aamd", total=total, unit=unit, bar_format=layout, miniters=1
            )

    @classmethod
    def of_steps(cls, settings: Settings) -> Progress:
        """A display that follows the steps of one solve."""
        progress = cls(settings.verbose, "step")
        if settings.verbose:
            # First, so that the step at which a callback stops the run is counted.
            settings.listeners.insert(0, progress._step)
            settings.on_progress = progress.count
        return progress

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def _step(self, iterate: Iterate) -> None:
        self.advance(f"fun={iterate.fun:.8g}, residual={iterate.residual:.1e}")

    def count(self, done: int, total: int) -> None:
        """Of groups, or of the resamples that follow a solve's steps."""
        if self._bar.total != total or done < self._bar.n:
            self._bar.bar_format = None
            self._bar.unit = self._bar.unit.replace("step", "resample")
            self._bar.reset(total)
        self._bar.update(done - self._bar.n)

    def advance(self, note: str = "") -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update()

    def point(self, alpha: float, raw: dict[str, Any]) -> None:
        """Counts a point of a path, given the core's answer there."""
        if self._bar is not None:
            self.advance(f"alpha={alpha:.3g}, {_accuracy(raw)}")

    def finish(self, raw: dict[str, Any]) -> None:
        """Leaves the core's answer on display."""
        if self._bar is not None:
            self._bar.set_postfix_str(f"fun={raw['fun']:.8g}, {_accuracy(raw)}, {raw['status']}")


def _accuracy(raw: dict[str, Any]) -> str:
    measure = "residual" if raw["gap"] is None else "gap"
    return f"{measure}={raw[measure]:.1e}"

"""What `glm_by` returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.cases import in_users_words
from .._design.partition import Partition
from .._design.reader import as_frame
from .._input.arrays import as_matrix, as_viewable
from .._input.labels import listing
from .._input.reals import Floats, as_flag
from .._input.rows import check_pairing, is_dask
from .._runtime.extras import require
from .._runtime.native import core
from .._runtime.warnings import warn_caller
from .distributions import wald_columns
from .estimates import Estimates
from .fit import restraint_of, tied_classes, traits_of
from .glm_result import GLMResult
from .intervals import Interval
from .prediction import NewRows, Predictor
from .remarks import NO_ESTIMATE, Doubt
from .result import Status
from .summary import exponentiated, is_exact, name_of_ratios

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    # A fit, and for each absorbed factor the places of its levels among those of all groups.
    Member = tuple[GLMResult, list[NDArray[Any]]]

_STATUSES = list(Status)


class GroupResults(Mapping[Any, GLMResult]):
    """Maps each group to its `GLMResult`, in the order of the labels.

    A group is a label, or with several `by` columns a tuple of labels. One whose rows `glm` would
    refuse has the status "refused", NaN for its coefficients, and the reason as its message.
    """

    __module__ = "aamd"

    def __init__(
        self,
        partition: Partition,
        make: Callable[[int], Member],
        stacked: dict[str, NDArray[Any]],
        absorbed: list[dict[str, Any]],
    ) -> None:
        """`make` gives a fit when it is first asked for. `stacked` has a row for each."""
        self._partition, self._make = vars(partition), make
        self._stacked, self._absorbed = stacked, absorbed
        self._members: dict[int, Member] = {}

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: vars(self)[name] for name in ("_partition", "_stacked", "_absorbed")}
        return kept | {"_members": {k: self._member(k) for k in range(len(self))}}

    def _member(self, place: int) -> Member:
        if place not in self._members:
            self._members[place] = self._make(place)
        return self._members[place]

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {key: place for place, key in enumerate(Partition(**self._partition).keys())}

    def __len__(self) -> int:
        return len(self._stacked["x"])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._places)

    def __getitem__(self, group: Any) -> GLMResult:
        key = group if group in self._places else Partition(**self._partition).spelled(group)
        return self._member(self._places[key])[0]

    def __repr__(self) -> str:
        counts = Counter(self.statuses.values()).most_common()
        ends = ", ".join(f"{count} {status}" for status, count in counts)
        return f"GroupResults({len(self)} groups by {listing(self.by)}: {ends})"

    @property
    def by(self) -> list[str]:
        """The names of the columns that make the groups."""
        return list(self._partition["names"])

    @property
    def statuses(self) -> dict[Any, Status]:
        """How each group's fit ended."""
        codes = self._stacked["status"][:, 0].tolist()
        return {key: _STATUSES[code] for key, code in zip(self, codes, strict=True)}

    @property
    def success(self) -> bool:
        """Whether every group converged."""
        return not self._stacked["status"].any()

    @property
    def _example(self) -> GLMResult:
        """For what all the fits share. A refused one would lack their errors."""
        return self._member(int(self._stacked["status"].argmin()))[0]

    def to_frame(self, level: float = 0.95, *, exponentiate: bool = False) -> Any:
        """A pandas DataFrame with a row for each group and coefficient.

        It has the `by` columns, `term`, and the columns of `GLMResult.summary`. What a group does
        not determine is NaN, as is all of one that did not converge. Its own summary says why.
        """
        example, stacked = self._example, self._stacked
        terms = Estimates.of(example)
        has_failed = stacked["status"] != 0
        if tied_classes(example) == 1:
            doubts = stacked["doubts"][:, terms.places]
            values = np.where(np.isin(doubts, NO_ESTIMATE), np.nan, stacked["x"][:, terms.places])
            errors = np.where(doubts == Doubt.NONE, stacked["std_errors"][:, terms.places], np.nan)
        else:
            each, blank = [*map(Estimates.of, self.values())], terms.values * np.nan
            values = np.array([own.values for own in each])
            errors = np.array([blank if own.errors is None else own.errors for own in each])
        columns = {"estimate": np.where(has_failed, np.nan, values)}
        if terms.errors is not None:
            has_tests = example._setup is not None and example._setup["restraint"] != "a penalty"
            has_tests &= ~is_exact(traits_of(example), *stacked["deviances"].T)[:, None]
            usable = np.where(has_tests, errors, np.nan)
            columns |= wald_columns(columns["estimate"], errors, stacked["test_dof"], level, usable)
        if as_flag(exponentiate, "exponentiate"):
            name_of_ratios(traits_of(example))
            columns = exponentiated(columns)
        if clashes := [name for name in self.by if name == "term" or name in columns]:
            raise ValueError(f"the frame has its own column {clashes[0]!r}, so rename that of by")
        pandas, count = require("pandas", "pandas"), len(terms.names)
        names = pandas.Index(terms.names).take(np.tile(np.arange(count), len(self)))
        return pandas.DataFrame(
            Partition(**self._partition).columns(count)
            | {"term": names}
            | {name: own.ravel() for name, own in columns.items()}
        )

    def predict(
        self,
        data: Any,
        offset: ArrayLike | None = None,
        *,
        linear: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        weights: ArrayLike | None = None,
    ) -> Floats:
        """Each row's prediction by the fit of its own group, as `GLMResult.predict` has it.

        It is NaN for a group that did not converge, and with a warning for one that is new.
        """
        if is_dask(data):
            raise TypeError("the groups' predictions need their rows in memory, not in Dask")
        example = self._example
        bounds = None if interval is None else Interval(example, interval, level)
        weighs = bounds is not None and bounds.covers_noise
        shared = replace(Predictor.of_fit(example), effects=tuple(self._absorbed))
        shared.require("offset", offset)
        shared.require("weights", weights if weighs else 1)
        check_pairing({"X": data, "offset": offset, "weights": weights})
        rows = shared.read(data, offset, weights=weights if weighs else None, weighs=weighs)
        rows = replace(rows, X=as_viewable(rows.X, "X"))
        groups = self._groups_of(data, rows)

        example_rows = _some(rows, groups[:0], [own[:0] for own in rows.levels])
        shape = Predictor.of_fit(example).answer(example_rows, linear, bounds).shape[1:]
        answer = np.full((len(groups), *shape), np.nan)
        is_left = np.append(self._stacked["status"][:, 0] == 0, False)
        if not shape and not rows.levels and example.baseline is None and example.coef.size:
            is_plain = is_left & np.append(~self._stacked["doubts"].any(axis=1), False)
            is_plain &= not traits_of(example).is_ordinal
            answer = self._plain_answers(shared, rows, groups, linear)
            answer[~is_plain[groups] | rows.in_empty_cell] = np.nan
            is_left &= ~is_plain
        left = np.flatnonzero(is_left[groups])
        left = left[groups[left].argsort(kind="stable")]
        for own in np.split(left, np.flatnonzero(np.diff(groups[left])) + 1) if left.size else ():
            fit, levels = self._member(int(groups[own[0]]))
            places = [*map(_places_among, levels, (codes[own] for codes in rows.levels))]
            has_errors = fit.std_errors is not None and np.isfinite(fit.std_errors).any()
            if interval is None or (has_errors and not restraint_of(fit)):
                bounds = None if interval is None else Interval(fit, interval, level)
                answer[own] = Predictor.of_fit(fit).answer(_some(rows, own, places), linear, bounds)
            else:
                answer[own, 0] = Predictor.of_fit(fit).answer(_some(rows, own, places), linear)
        return rows.restore(answer)

    def _groups_of(self, data: Any, rows: NewRows) -> NDArray[np.intp]:
        groups = Partition(**self._partition).groups_in(as_frame(data))
        if (is_new := groups < 0).any():
            warn_caller(
                f"{is_new.sum()} rows are in no group of the fit, such as row {is_new.argmax()}. "
                "They are predicted as NaN",
                UserWarning,
            )
        return groups if rows.kept is None else groups[rows.kept]

    def _plain_answers(
        self, shared: Predictor, rows: NewRows, groups: NDArray[np.intp], linear: bool
    ) -> Floats:
        """In one pass, as if every group determined all its coefficients."""
        x, features, groups = self._stacked["x"], len(shared.coef), groups.clip(0)
        with in_users_words(rows.numbering, self._example.names):
            scores = core.multiply_by_group(as_matrix(rows.X, "X"), x[:, :features], groups)
        scores += x[:, features:].sum(axis=1)[groups]
        return shared.respond(shared.with_offset(scores, rows.offset), linear)


def _some(rows: NewRows, chosen: NDArray[np.intp], levels: list[Any]) -> NewRows:
    def of(values: Any) -> Any:
        return values[chosen] if np.ndim(values) else values

    numbering = chosen if isinstance(rows.numbering, int) else rows.numbering[chosen]
    beside = {"levels": levels, "in_empty_cell": of(rows.in_empty_cell)}
    return NewRows(
        rows.X[chosen], of(rows.offset), None, numbering, weights=of(rows.weights), **beside
    )


def _places_among(levels: NDArray[Any], codes: NDArray[Any]) -> NDArray[Any]:
    """-1 for a code that is not among them."""
    order = levels.argsort()
    places = order[levels.searchsorted(codes, sorter=order).clip(max=len(levels) - 1)]
    return np.where(levels[places] == codes, places, -1)

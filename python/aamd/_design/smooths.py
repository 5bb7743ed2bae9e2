"""A smooth term's columns: a basis for each distinct value, and each row's code."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import reduce
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import as_floats
from .._input.columns import is_numeric
from .._input.labels import Factor, crossed, row_number
from .._input.reals import NOTHING, Floats
from .._runtime.native import core
from .batch import Batch
from .limits import MOST_BASIS_COLUMNS, check_cells, check_limit
from .penalized_terms import SmoothTerm
from .splines import Spline
from .variables import cells_of

if TYPE_CHECKING:
    from numpy.typing import NDArray

_SLOPES = {"mpi": 1, "mpd": -1}


@dataclass
class SmoothRows:
    """As the core's `Smooth`, but the basis has a row for each distinct value."""

    name: str
    codes: NDArray[np.int32]
    basis: Floats
    values: Floats | None = None
    partition: int = -1
    # For a fit:
    ridges: Floats = field(default_factory=lambda: NOTHING)
    strengths: Floats = field(default_factory=lambda: NOTHING)
    constraints: Floats = field(default_factory=lambda: NOTHING)

    def times(self, coef: Floats) -> Floats:
        """`coef` has a column for each predictor."""
        products: Floats = np.r_[self.basis @ coef, 0 * coef[:1]][self.codes]
        return products if self.values is None else products * self.values[:, None]

    def transposed_times(self, weights: Floats) -> Floats:
        """For a weight of each row."""
        weights = weights if self.values is None else weights * self.values
        return np.bincount(self.codes + 1, weights, len(self.basis) + 1)[1:] @ self.basis


def finite_numbers(cells: Any, title: str, batch: Batch) -> Floats:
    numbers = np.ascontiguousarray(as_floats(cells, title))
    if numbers.ndim > 1:
        raise ValueError(f"{title} has several columns, but one is needed here")
    if not (is_finite := np.isfinite(numbers)).all():
        row = row_number(batch.numbering, is_finite.argmin())
        raise ValueError(f"{title} has a missing or infinite value in row {row}")
    return numbers


def _numbers(batch: Batch, j: int) -> Floats:
    variable = batch.design.variables[j]
    cells = cells_of(variable, batch.readings[j].column, batch.numbering)
    return finite_numbers(cells, variable.title, batch)


def _distinct(columns: list[Floats]) -> tuple[NDArray[np.int32], Floats]:
    """Each row's code, and the points. Equal numbers have equal bits, once -0 is 0."""
    found = [core.number_keys((column + 0.0).view(np.int64)) for column in columns]
    codes, cells = crossed([Factor(own, bits) for own, bits in found])  # type: ignore[arg-type]
    points = [
        np.append(bits, 0).view(float)[own] for (_, bits), own in zip(found, cells, strict=True)
    ]
    return np.ascontiguousarray(codes, dtype=np.int32), np.column_stack(points)


def _by_rows(bases: list[Floats]) -> Floats:
    """Each row's Kronecker product."""
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), bases)


def basis_at(term: SmoothTerm, points: Floats) -> Floats:
    parts = np.hsplit(points, len(term.margins))
    bases = [Spline(**own).at(part) for own, part in zip(term.margins, parts, strict=True)]
    return _by_rows(bases) @ term.rotation  # type: ignore[no-any-return]


def _learn_margin(
    spline: Spline, points: Floats, counts: Any, is_tensor: bool
) -> tuple[Floats, Floats, int]:
    if not is_tensor:
        return spline.learn(points, counts)
    values, places = np.unique(points, return_inverse=True)
    basis, penalty, free = spline.learn(values[:, None], np.bincount(places.ravel(), counts))
    if spline.kind not in ("cr", "cc"):
        # A tensor penalizes each row of coefficients, so those must be the function's values.
        mixing = np.linalg.inv(spline.at(np.linspace(values[0], values[-1], len(penalty))[:, None]))
        spline.mixing = mixing if spline.mixing is None else spline.mixing @ mixing
        basis, penalty = basis @ mixing, mixing.T @ penalty @ mixing
    return basis[places.ravel()], penalty, free


def _learn(
    term: SmoothTerm, points: Floats, counts: Any, is_centred: bool
) -> tuple[Floats, Floats]:
    """Settles the term, and gives its basis and ridges.

    The margins' eigenvectors make all penalties diagonal at once. Each is scaled as mgcv's is, so
    that `sp` means the same. Centring only moves constants, which no penalty sees.
    """
    splines = [Spline(**own) for own in term.margins]
    parts = zip(splines, points.T[:, :, None] if len(splines) > 1 else [points], strict=True)
    bases, penalties, free = zip(
        *(_learn_margin(own, part, counts, len(splines) > 1) for own, part in parts), strict=True
    )
    size = math.prod(map(len, penalties))
    check_limit("the basis", size, "columns", MOST_BASIS_COLUMNS)
    check_cells("the basis", len(points), size)
    basis = _by_rows(list(bases))
    largest = max(
        np.abs(basis[first : first + 4096]).sum(axis=1).max()
        for first in range(0, len(basis), 4096)
    )
    spectra, vectors = [], []
    for penalty, count in zip(penalties, free, strict=True):
        values, own = np.linalg.eigh(penalty * (largest**2 / np.abs(penalty).sum(axis=0).max()))
        values = np.maximum(values, 1e-16 * values[-1])
        values[:count] = 0
        spectra.append(values)
        vectors.append(own)
    rotation = reduce(np.kron, vectors)
    ridges = np.array([*product(*(own.tolist() for own in spectra))])
    if is_centred:
        is_free = ~ridges.any(axis=1)
        kernel, rest = rotation[:, is_free], rotation[:, ~is_free]
        means = counts @ basis / counts.sum()
        some = basis[:: 1 + len(basis) // 200] @ kernel
        constant = kernel @ np.linalg.lstsq(some, np.ones(len(some)), rcond=None)[0]
        centred = kernel @ np.linalg.svd((means @ kernel)[None])[2][1:].T
        rotation = np.hstack([rest - constant[:, None] * (means @ rest), centred])
        ridges = np.concatenate([ridges[~is_free], ridges[is_free][1:]])
    if term.strengths and not any(term.strengths):
        rotation = np.linalg.qr(rotation)[0]  # REML measures free coefficients by their length.
    term.margins, term.rotation = [vars(own) for own in splines], rotation
    term.ranges = list(zip(points.min(axis=0).tolist(), points.max(axis=0).tolist(), strict=True))
    return basis @ rotation, ridges


def names_of(term: SmoothTerm, variables: list[Any]) -> list[str]:
    """As mgcv's. With a factor for `by`, each level has a smooth."""
    if term.by is None:
        return [term.name]
    by = variables[term.by]
    levels = by.levels or ([False, True] if by.is_boolean else [""])
    return [f"{term.name}:{by.name}{level}" for level in levels]


def smooth_rows(batch: Batch, term: SmoothTerm, number: int) -> list[SmoothRows]:
    """A term that is not settled learns from these rows."""
    variables = batch.design.variables
    for j in term.members:
        if variables[j].levels is not None or (
            term.rotation is None and not is_numeric(batch.readings[j].column)
        ):
            raise ValueError(
                f"{term.name} needs numbers, but {variables[j].name} is a factor. "
                'Use by=, or bs="re"'
            )
    codes, points = _distinct([_numbers(batch, j) for j in term.members])
    by = None if term.by is None else variables[term.by]
    has_levels = by is not None and bool(by.levels or by.is_boolean)
    values = None if term.by is None else _numbers(batch, term.by)
    fitted: dict[str, Any] = {}
    if term.rotation is None:
        is_centred = values is None or has_levels or not np.ptp(values)
        try:
            basis, ridges = _learn(term, points, np.bincount(codes), is_centred)
        except ValueError as error:
            raise ValueError(f"{term.name} cannot be fitted: {error}") from None
        slope = _SLOPES.get(term.margins[0]["kind"], 0)
        fitted = {"ridges": ridges, "strengths": np.array(term.strengths)}
        if slope and term.rotation is not None:
            fitted["constraints"] = slope * np.diff(term.rotation, axis=0).T
    else:
        basis = basis_at(term, points)
    names = names_of(term, variables)
    if not has_levels:
        return [SmoothRows(names[0], codes, basis, values, **fitted)]
    return [
        SmoothRows(name, np.where(values == k, codes, np.int32(-1)), basis, None, number, **fitted)
        for k, name in enumerate(names)
    ]

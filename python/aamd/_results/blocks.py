"""A fit's random effects and smooths: by name, and on other rows."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._design.absorbed import Absorbed
from .._design.batch import Batch
from .._design.groupings import GroupingRows, grouping_rows
from .._design.smooths import SmoothRows, smooth_rows
from .._input.predictor import linear_predictor
from .._input.reals import Floats

_WIDEST_PASS = 24


def _plain(name: str) -> list[str]:
    """Without spaces, a smooth's options, or the order of a crossing."""
    return sorted(re.sub(r",\w+=.*\)", ")", name.replace(" ", "")).split(":"))


class ByTerm(dict[str, Any]):
    """It also finds "te(x, z)" under "te(x,z)", and "b:a" under "a:b"."""

    def __missing__(self, name: str) -> Any:
        found = [own for key, own in self.items() if _plain(key) == _plain(str(name))]
        if len(found) != 1:
            raise KeyError(name)
        return found[0]


def predicted_effects(blocks: dict[str, Any]) -> dict[str, dict[Any, Any]]:
    found = {}
    for group in blocks["groups"]:
        effects = group["effects"][0] if len(group["names"]) == 1 else group["effects"].T.copy()
        levels = Absorbed(**group["levels"] | {"effects": effects})
        found[levels.name] = levels.by_level()
    return found


def smooth_ranges(blocks: dict[str, Any]) -> Iterator[slice]:
    """In the joint covariance, where x comes after them."""
    end = 0
    for own in blocks["smooths"]:
        yield slice(end, end := end + len(own["coef"]))


@dataclass(frozen=True)
class BlockRows:
    """A grouping has no codes if its effects are left out."""

    blocks: dict[str, Any]
    count: int
    groupings: list[GroupingRows]
    smooths: list[SmoothRows]

    @classmethod
    def of(cls, blocks: dict[str, Any], batch: Batch, random_effects: bool = True) -> BlockRows:
        groupings, terms = grouping_rows(batch), enumerate(batch.design.smooths)
        for rows, group in zip(groupings, blocks["groups"], strict=True) if random_effects else ():
            rows.codes = Absorbed(**group["levels"]).places_in(batch, rows.group).astype(np.int32)
        return cls(
            blocks,
            len(batch),
            groupings,
            [own for k, term in terms for own in smooth_rows(batch, term, k)],
        )

    def _random_part(self, rows: GroupingRows, effects: Floats) -> Floats:
        """`effects` go by levels, columns and predictors."""
        assert rows.codes is not None
        z = rows.matrix(self.count) * (rows.codes >= 0)[:, None]
        return np.einsum("ic,icp->ip", z, effects[rows.codes])  # type: ignore[no-any-return]

    def predictors(self) -> Floats:
        total = np.zeros((self.count, 1))
        for rows, own in zip(self.smooths, self.blocks["smooths"], strict=True):
            total += rows.times(own["coef"][:, None])
        for grouping, own in zip(self.groupings, self.blocks["groups"], strict=True):
            if grouping.codes is not None:
                total += self._random_part(grouping, own["effects"].T[:, :, None])
        return total[:, 0]

    def variances(self, X: Any, features: int, covers_noise: bool) -> Floats:
        """Of the predictors. An effect is its regression on the other coefficients, plus an
        independent error. A new level has all its variance, as has any if it `covers_noise`."""
        joint, groups = self.blocks["joint"], self.blocks["groups"]
        if len(groups) > 1 and self.groupings[0].codes is not None:
            raise ValueError(
                "an interval with the effects of several groups needs their covariances, which are "
                "not kept. Pass random_effects=False"
            )
        scales = np.sqrt(joint.diagonal())
        values, vectors = np.linalg.eigh(joint / np.maximum(np.outer(scales, scales), 1e-300))
        whole = scales[:, None] * vectors * np.sqrt(values.clip(0))
        total, ranges = np.zeros(self.count), list(smooth_ranges(self.blocks))
        for root in np.array_split(whole, 1 + len(whole) // _WIDEST_PASS, axis=1):
            fixed = root[ranges[-1].stop if ranges else 0 :]
            images = linear_predictor(X, fixed[:features], fixed[features:].sum(axis=0))
            for rows, own in zip(self.smooths, ranges, strict=True):
                images += rows.times(root[own])
            if groups and self.groupings[0].codes is not None:
                moves = (groups[0]["responses"] @ root).reshape(
                    *groups[0]["effects"].T.shape, root.shape[1]
                )
                images += self._random_part(self.groupings[0], moves)
            total += np.square(images).sum(axis=1)
        for grouping, group in zip(self.groupings, groups, strict=True):
            z, prior = grouping.matrix(self.count), group["covariance"]
            if grouping.codes is not None:
                blocks = np.r_[group["conditional"].T.reshape(-1, *prior.shape), prior[None]]
                total += np.einsum("ic,icd,id->i", z, blocks[grouping.codes], z)
            elif covers_noise:
                total += np.einsum("ic,cd,id->i", z, prior, z)
        return total

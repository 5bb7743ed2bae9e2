"""Which factors of a term lose a level, so that no term repeats what earlier ones span.

The columns of a term span one *margin* for each subset of its factors: the product of its numbers
with the contrasts of that subset. Different margins are independent, so a term supplies just those
that no earlier term has. This is the rule of patsy and formulaic, and gives their columns.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import product
from typing import TypeAlias

from .limits import MOST_CROSSED_FACTORS, check_limit

Members: TypeAlias = tuple[int, ...]  # Variables, by their places.
Margin: TypeAlias = frozenset[int]
Piece: TypeAlias = tuple[tuple[int, bool], ...]  # Each variable, and whether it loses a level.


def _margins(members: Members, optional: Collection[int]) -> Iterator[Members]:
    count = sum(v in optional for v in members)
    check_limit("a term without its margins", count, "factors", MOST_CROSSED_FACTORS)
    choices = (((v,), ()) if v in optional else ((v,),) for v in members)
    return (sum(chosen, ()) for chosen in product(*choices))


def _has_margins(members: Members, factors: Collection[int], known: Collection[Margin]) -> bool:
    return all(frozenset(members) - {v} in known for v in members if v in factors)


def _joined(margins: list[Members], factors: Collection[int]) -> list[Piece]:
    """A margin with a factor's contrasts, and the one without them, make all of its levels."""
    pieces: dict[Piece, int] = {}
    for order, margin in enumerate(sorted(margins, key=len)):
        piece = tuple((v, v in factors) for v in margin)
        while partners := [
            (pieces[rest], k, rest)
            for k, (_, reduced) in enumerate(piece)
            if reduced and (rest := piece[:k] + piece[k + 1 :]) in pieces
        ]:
            _, k, rest = min(partners)
            del pieces[rest]
            piece = (*piece[:k], (piece[k][0], False), *piece[k + 1 :])
        pieces[piece] = order
    return list(pieces)


def code_terms(
    terms: list[Members], factors: Collection[int], given: list[Members]
) -> list[list[Piece]]:
    """The pieces of each term. `given` are the terms that need no columns: 1, and strata."""
    spanned = {frozenset(term) for term in given}
    coded: list[list[Piece]] = []
    for term in terms:
        if frozenset(term) not in spanned and _has_margins(term, factors, spanned):
            new = [term]
            coded.append([tuple((v, v in factors) for v in term)])
        else:
            new = [m for m in _margins(term, factors) if frozenset(m) not in spanned]
            coded.append(_joined(new, factors))
        spanned.update(map(frozenset, new))
    return coded


def margins_beyond_r(terms: list[Members], factors: set[int], given: list[Members]) -> set[Margin]:
    """Those that this model has, and R's has not.

    R gives a factor contrasts if the rest of its term lies within any earlier term, even one that
    does not span that rest; and with no intercept, all its levels to the first factor it meets.
    """
    sets = [frozenset(term) for term in given + terms]
    known = set(sets)
    if all(_has_margins(term, factors, known) for term in terms):
        return set()
    ours, theirs = set(sets[: len(given)]), set(sets[: len(given)])
    needs_constant = () not in given
    holding: dict[int, list[Margin]] = {}
    for term, whole in zip(given + terms, sets, strict=True):
        full = set()
        for v in sorted(factors & whole):
            rest = whole - {v}
            is_held = not rest or any(rest <= other for other in holding.get(min(rest), ()))
            if needs_constant or not is_held:
                full.add(v)
            needs_constant = False
        if term not in given:
            ours.update(map(frozenset, _margins(term, factors)))
            theirs.update(map(frozenset, _margins(term, full)))
        for v in term:
            holding.setdefault(v, []).append(whole)
    return ours - theirs

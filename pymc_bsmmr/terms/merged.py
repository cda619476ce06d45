"""Terms of few distinct values are added up once for each combination that occurs."""

from collections.abc import Sequence

import numpy as np

from pymc_bsmmr.compiled.program import Clear, Step, clear
from pymc_bsmmr.terms.base import Bound, Slots
from pymc_bsmmr.terms.distinct import distinct_rows
from pymc_bsmmr.terms.linear import Picks, picked, picking

_MOST_COMBINATIONS = 0.15  # of the rows


def _alike(steps: Sequence[Step], eta: np.ndarray) -> tuple[list[Picks], np.ndarray, np.ndarray]:
    """As many of the picks as have few combinations, and `distinct_rows` of those."""
    picks = [step.data for step in steps if isinstance(step.data, Picks)]
    # One that has runs is about as fast as the rows can be read.
    slow = [own for own in picks if own.eta is eta and not len(own.runs)]
    chosen: list[Picks] = []
    rows = np.zeros(len(eta), int), np.zeros(1, int)
    for own in sorted(slow, key=lambda own: len(own.values)) if len(slow) > 1 else ():
        together = distinct_rows(rows[0], filter(len, (own.entry, own.factor)))
        if len(together[1]) <= _MOST_COMBINATIONS * len(eta):
            chosen, rows = [*chosen, own], together
    return chosen, *rows


def merged(bound: Bound, eta: np.ndarray, score: np.ndarray) -> Bound:
    """Steps with the same effect on these rows, in fewer passes over them."""
    chosen, which, first = _alike(bound.forward, eta)
    if len(chosen) < 2:
        return bound
    values, gradient = np.zeros((2, len(first)))
    rows, fewer = picked(Slots({"": values}, {"": gradient}, eta, score), "", which), {}
    for own in chosen:
        entry, factor = own.entry[first], own.factor[first] if len(own.factor) else own.factor
        fewer[id(own)] = picking(
            own._replace(entry=entry, factor=factor, eta=values, score=gradient)
        )
    forward, backward = (
        [fewer[id(step.data)][way] if id(step.data) in fewer else step for step in steps]
        for way, steps in enumerate((bound.forward, bound.backward))
    )
    forward = [clear(Clear(values)), *forward, *rows.forward]
    return Bound(forward, [clear(Clear(gradient)), *rows.backward, *backward])

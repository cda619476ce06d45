"""Effects of regions or groups whose mean is a regression on what is known of them.

That is how a level follows the covariates' means, and how a modifier acts: docs/panels.md.
"""

from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.program import Kernel, Matrix, load
from pymc_bsmmr.compiled.vector import add_scaled, dot, fill
from pymc_bsmmr.terms.base import Block, Bound, Law, Slots


class Lean(NamedTuple):
    term: int | None  # its position among the formula's terms, or None for the level
    block: str  # the suffix of the effects
    suffix: str  # that of the coefficients
    labels: tuple[str, ...]
    widths: tuple[float, ...]  # of their priors, in units of the effects' own widths
    values: tuple[tuple[float, ...], ...]  # for each label; they average 0 over the fitted rows

    def coefficients(self, effects: Block) -> Block:
        shape, width = (
            (*effects.shape[:-1], len(self.labels)),
            np.multiply(effects.width, self.widths),
        )
        return Block(self.suffix, Law.STUDENT, shape, width, labels=self.labels, used=effects.used)


class Leaning(NamedTuple):
    """whole = own + slopes · known."""

    own: Matrix
    by_own: Matrix
    slopes: Matrix
    by_slopes: Matrix
    whole: Matrix
    by_whole: Matrix
    known: Matrix


@Kernel
def _add(address: int) -> float:
    d = load(address, Leaning)
    for r in range(len(d.whole)):
        fill(d.by_whole[r], 0.0)
        fill(d.whole[r], 0.0)
        add_scaled(d.whole[r], 1.0, d.own[r])
        for j in range(len(d.known)):
            add_scaled(d.whole[r], d.slopes[r, j], d.known[j])
    return 0.0


@Kernel
def _share(address: int) -> float:
    d = load(address, Leaning)
    for r in range(len(d.whole)):
        add_scaled(d.by_own[r], 1.0, d.by_whole[r])
        for j in range(len(d.known)):
            d.by_slopes[r, j] += dot(d.by_whole[r], d.known[j])
    return 0.0


def leaned(leans: list[Lean], slots: Slots) -> tuple[Slots, Bound]:
    """Slots that hold the whole effects, and the steps for before and after the term's own."""
    values, gradients, steps = dict(slots.values), dict(slots.gradients), []
    for lean in leans:
        known, own = np.array(lean.values, float), (values[lean.block], gradients[lean.block])
        values[lean.block], gradients[lean.block] = whole = np.zeros((2, *own[0].shape))
        data = Leaning(  # type: ignore[call-arg]
            *(part.reshape(-1, known.shape[1]) for part in own),
            *(part.reshape(-1, len(known)) for part in slots.vectors(lean.suffix)),
            *whole.reshape(2, -1, known.shape[1]),
            known,
        )
        steps.append(data)
    return slots._replace(values=values, gradients=gradients), Bound(
        [*map(_add, steps)], [*map(_share, steps)]
    )

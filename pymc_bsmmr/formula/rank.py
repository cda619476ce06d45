"""What the rows can tell apart in the whole design.

Only what has no penalty counts: the level, factors, slopes, and the straight line in each curve.
"""

from dataclasses import replace

import numpy as np

from pymc_bsmmr._announce import announce
from pymc_bsmmr._messages import listing, warn
from pymc_bsmmr.formula.calls import RAMPS, SMOOTHS
from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.formula.projection import NOTHING, Levels, Sweep
from pymc_bsmmr.formula.unpenalised import Unpenalised, with_priors
from pymc_bsmmr.terms.base import Term
from pymc_bsmmr.terms.crossed import Cells
from pymc_bsmmr.terms.linear import MissingRows

_A_PART = 1e-4  # of a column's sd: another term that explains less is not named

Others = list[int | None]  # places of terms, and None for the regions' levels


class _Check:
    def __init__(self, formula: Formula, design: Unpenalised) -> None:
        self._calls, self._design, self._terms = formula.calls, design, design.terms
        # These may go: they were not asked for, or are only a part of what was.
        self._spare = {term.follows for term in self._terms}.union(*formula.pairs)
        self._spare |= {i for i, term in enumerate(self._terms) if isinstance(term, MissingRows)}

    def _involved(self, coefficients: np.ndarray, size: float) -> Others:
        """The factors that have a part in a regression on the levels."""
        design = self._design
        first, rest = np.split(coefficients, [design.n_first])
        sizes = {design.largest: np.ptp(first)}
        for i, own in design.by_factor(rest).items():
            sizes[i] = abs(design.matrix(i) @ own).max()
        return [i for i, own in sizes.items() if own > _A_PART * size]

    def _names(self, others: Others) -> str:
        return " and ".join(dict.fromkeys(map(self._name, others))) or "the intercept"

    def _name(self, i: int | None) -> str:
        if i is None:
            return "the regions' own levels"
        return self._calls[i].label if i < len(self._calls) else self._terms[i].label

    def _refuse(self, i: int, others: Others, more: str) -> ValueError:
        message = (
            f"The effect of {self._name(i)} cannot be told from that of {self._names(others)}, "
            f"which determine{'s' * (len(others) < 2)} it in these rows. Leave out one of these "
            f"terms.{more}"
        )
        return self._calls[i].place.error(message) if i < len(self._calls) else ValueError(message)

    def _reads_only(self, i: int, others: Others) -> bool:
        """Whether the others read none but this term's columns."""
        own = set(self._terms[i].columns)
        return all(j is not None and own >= set(self._terms[j].columns) for j in others)

    def _tell(self, part: str, i: int, others: Others) -> None:
        """If the others read the same columns, every answer includes their share."""
        message = f"{part} is absorbed by {self._names(others)}"
        if self._reads_only(i, others) or not self._terms[i].columns:
            return announce(f"{message}.")
        warn(
            f"{message}, from which these rows cannot tell it, and is held at 0. Predictions and "
            "the other terms are right, but the separate effects of these terms are arbitrary."
        )

    def absorb_levels(self) -> None:
        design, absorbed = self._design, {}
        levels = Levels(design.first, design.matrices(), np.ones(len(design.X)))
        for i, kept in design.by_factor(levels.kept).items():
            if kept.all():
                continue
            matrix, factor = design.matrix(i), design.factor(i)
            mixture = matrix @ (~kept * np.linspace(1, 2, len(kept)))
            found = self._involved(levels.fit(mixture[:, None])[0][:, 0], abs(mixture).max())
            others = [j for j in found if j != i]
            if not kept.any() and i not in self._spare:
                raise self._refuse(i, others, " Or write a factor as group(...), which is pooled.")
            if isinstance(self._terms[i], Cells):
                # A combination that has no rows is not known, and keeps its prior.
                kept = kept | self._reads_only(i, others) | (matrix.sum(axis=0) == 0)
            if not kept.all():
                absorbed[i] = tuple(factor.free[~kept].tolist())
                part = f" at {listing(factor.levels[k] for k in absorbed[i])}" * bool(kept.any())
                self._tell(f"The effect of {self._name(i)}{part}", i, others)
        for i, own in absorbed.items():
            design.change_factor(i, absorbed=own)

    def _lines(self, i: int) -> list[np.ndarray]:
        """Columns that a slope or a curve can add at little cost."""
        call, X = self._calls[i] if i < len(self._calls) else None, self._design.X
        if call is None or call.function not in (*RAMPS, *SMOOTHS):
            return [self._terms[i].argument(X)] if i in self._design.slopes else []
        x, (column, *more) = self._terms[i].argument(X), self._terms[i].columns
        if call.period:
            return [np.cos(2 * np.pi * x + 1)]
        readers, raw = sum(column in term.columns for term in self._terms), X[:, column]
        if more or readers > 1 or call.argument.column or np.isnan(raw).any():
            return [x]
        # A curve in log(age) can be straight in age too.
        is_curved = Sweep(np.zeros(len(x), int), [], np.c_[x, raw]).left[1] > 1e-3
        return [x, raw] if is_curved and len(np.unique(x)) == len(np.unique(raw)) else [x]

    def absorb_slopes(self) -> None:
        design, lagged = self._design, [i for i, call in enumerate(self._calls) if call.lags]
        spare = self._spare.intersection(design.slopes)
        places = sorted(
            set(range(len(self._terms))).difference(lagged),
            key=lambda i: (i >= len(self._calls), i in spare, i),
        )
        lines = [(i, x) for i in places for x in self._lines(i)]
        while lines:
            sweep = Sweep(design.first, design.matrices(), np.array([x for _, x in lines]).T)
            if sweep.left[j := int(np.argmax(sweep.left < NOTHING))] >= NOTHING:
                return
            (on_levels, own), (i, _) = sweep.coefficients(j), lines.pop(j)
            parts = np.flatnonzero(abs(own) * sweep.whole[:j] > _A_PART * sweep.whole[j])
            others = [*self._involved(on_levels, sweep.whole[j]), *(lines[k][0] for k in parts)]
            if i not in spare:
                hint = " For powers of a number that is far from 0, first subtract a typical value."
                is_power = len(others) > 1 and self._reads_only(i, others)
                raise self._refuse(i, [k for k in others if k != i], hint * is_power)
            self._tell(f"The common effect of {self._name(i)}", i, others)
            self._terms[i] = replace(self._terms[i], absorbed=True)


def identified(
    formula: Formula,
    terms: tuple[Term, ...],
    X: np.ndarray,
    region: np.ndarray | None,
    fixed: bool,
) -> tuple[Term, ...]:
    """`region` is None unless each has a level, which is `fixed` under C(region), or pooled."""
    design = Unpenalised(terms, X, region if fixed else None)
    check = _Check(formula, design)
    check.absorb_levels()
    check.absorb_slopes()
    return with_priors(design)

"""The factors and slopes of a design as columns, and their priors: "Priors" in docs/formula.md."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pymc_bsmmr.formula.projection import NOTHING, Sweep, indicators, tamed, typical
from pymc_bsmmr.terms.base import Term
from pymc_bsmmr.terms.crossed import Cells, LevelSlope
from pymc_bsmmr.terms.factors import Factor
from pymc_bsmmr.terms.linear import RegionalSlope, Slope

_MOST_LEVELS = 2000  # beside the largest factor's; any more would take too long, and are left out
_LITTLE = 0.5  # of a slope's sd, left over by the other terms


class Unpenalised:
    """Terms are known by their places in `terms`, which is changed in place.

    `first` gives every row a level: its `fixed` region, or else that of the `largest` factor.
    """

    def __init__(self, terms: Sequence[Term], X: np.ndarray, fixed: np.ndarray | None) -> None:
        self.terms, self.X, self.is_fixed = list[Any](terms), X, fixed is not None
        found = [i for i in range(len(terms)) if isinstance(self.factor(i), Factor)]
        # A factor comes after those that may be nested in it, and before its interactions.
        found.sort(key=lambda i: (not isinstance(terms[i], Factor), -len(self.factor(i).levels)))
        self.largest, self.first = None, np.zeros(len(X), int) if fixed is None else fixed
        if fixed is None and found and isinstance(terms[found[0]], Factor):
            self.first = self.factor(found[0]).entries(X) + 1
            self.largest = found.pop(0)
        self.n_first, self.factors = int(self.first.max()) + 1, list[int]()
        for i in found:
            if sum(len(self.factor(j).free) for j in (*self.factors, i)) <= _MOST_LEVELS:
                self.factors.append(i)

    @property
    def slopes(self) -> list[int]:
        found = (own.kind in ("slope", "missing") and not own.absorbed for own in self.terms)
        return np.flatnonzero(list(found)).tolist()

    def factor(self, i: int) -> Any:
        """That of an interaction, or else the term itself."""
        term = self.terms[i]
        return term.effects if isinstance(term, Cells | LevelSlope) else term

    def change_factor(self, i: int, **fields: Any) -> None:
        term, own = self.terms[i], replace(self.factor(i), **fields)
        self.terms[i] = own if isinstance(term, Factor) else replace(term, effects=own)

    def matrix(self, i: int) -> sparse.csc_array:
        term, factor = self.terms[i], self.factor(i)
        entries = factor.entries(term._codes(self.X) if isinstance(term, Cells) else self.X)
        values = term.argument(self.X) - term.centre if isinstance(term, LevelSlope) else None
        return indicators(entries, len(factor.free), values)

    def matrices(self) -> list[sparse.csc_array]:
        return list(map(self.matrix, self.factors))

    def by_factor(self, values: np.ndarray) -> dict[int, np.ndarray]:
        ends = np.cumsum([len(self.factor(i).free) for i in self.factors], dtype=int)
        return dict(zip(self.factors, np.split(values, ends), strict=False))


def _spread(x: np.ndarray) -> float:
    """A rare 0 or 1 has a small sd, but no larger an effect than a common one."""
    return max(float(tamed(x).std()), typical(x)[1] / 2)


def _scale(design: Unpenalised, i: int) -> None:
    term, terms = design.terms[i], design.terms
    if isinstance(term, Slope):
        terms[i] = replace(term, spread=_spread(x := term.argument(design.X)))
        if isinstance(term, RegionalSlope):
            terms[i] = replace(terms[i], centre=float(tamed(x).mean()))
    elif isinstance(term, LevelSlope):
        slope = next(
            own for own in terms if own.kind == "slope" and own.sources == term.sources[:1]
        )
        terms[i] = replace(term, spread=min(term.spread, slope.spread))
        if isinstance(term.effects, Factor):
            design.change_factor(i, anchor=slope.suffix)
    elif isinstance(term, Cells) and isinstance(term.effects, Factor):
        # A combination with a first level is a part of a whole row or column of these.
        fewer, more = sorted(len(own.levels) - 1 for own in term.factors)
        design.change_factor(i, anchor="", width=more**0.5 if fewer > 1 else 1.0)


def _untangle(design: Unpenalised) -> None:
    """Put a slope's prior on what the earlier terms leave of its column, where that is little.

    Those terms' priors are then on their totals, with the part of it that they could mimic.
    """
    terms, places = design.terms, design.slopes
    design.factors = [i for i in design.factors if not isinstance(terms[i], LevelSlope)]
    columns = np.array([terms[i].argument(design.X) - terms[i].centre for i in places]).T
    sweep = Sweep(design.first, design.matrices(), columns)
    # What a unit of each slope adds to the totals of the levels, and to those of the slopes.
    levels, totals = np.zeros((len(sweep.coefficients(0)[0]), len(places))), np.eye(len(places))
    for j, i in enumerate(places):
        if NOTHING <= sweep.left[j] < _LITTLE:
            on_levels, own = sweep.coefficients(j)
            levels[:, j], totals[:j, j] = on_levels + levels[:, :j] @ own, totals[:j, :j] @ own
            terms[i] = replace(terms[i], spread=terms[i].spread * float(sweep.left[j]))
        elif abs(sweep.means[j]) > terms[i].spread:  # a wild value has moved the mean
            levels[: design.n_first, j] = sweep.means[j]
        first, rest = np.split(-levels[:, j], [design.n_first])
        moves = {"intercept": first if design.is_fixed else first[:1]}
        if design.largest is not None:
            moves[terms[design.largest].suffix] = first[1:] - first[0]
        moves |= {design.factor(k).suffix: own for k, own in design.by_factor(rest).items()}
        moves |= {terms[places[k]].suffix: -totals[k, j : j + 1] for k in range(j)}
        moved = tuple((key, tuple(own.tolist())) for key, own in moves.items() if own.any())
        terms[i] = replace(terms[i], moves=moved)


def with_priors(design: Unpenalised) -> tuple[Term, ...]:
    for i in range(len(design.terms)):
        _scale(design, i)
    if design.slopes:
        _untangle(design)
    return tuple(design.terms)

"""What the rows can tell apart in the whole design, and priors that allow for it.

Only what has no penalty counts: the level, factors, slopes, and the straight line in each curve.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pymc_bsmmr._announce import announce
from pymc_bsmmr._messages import listing
from pymc_bsmmr.formula.calls import RAMPS
from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.formula.projection import Levels, Sweep, indicators, tamed, typical
from pymc_bsmmr.terms.base import Term
from pymc_bsmmr.terms.factors import Factor
from pymc_bsmmr.terms.linear import RegionalSlope, Slope

_NOTHING, _LITTLE = 1e-6, 0.5  # of a column's sd, left over by the other terms
_MOST_LEVELS = 2000  # beside the largest factor's; any more would take too long to check


class _Design:
    """`terms` are changed in place. Factors and slopes are known by their places there."""

    def __init__(
        self, formula: Formula, terms: list[Any], X: np.ndarray, fixed: np.ndarray | None
    ) -> None:
        self._calls, self.terms, self._X = formula.calls, terms, X
        # A factor comes after those that it may be nested in.
        factors = [i for i, term in enumerate(terms) if type(term) is Factor]
        factors.sort(key=lambda i: -len(terms[i].levels))
        # What gives every row a level: the regions, or else the largest factor, or the intercept.
        self._largest = factors.pop(0) if factors and fixed is None else None
        self._first = np.zeros(len(X), int) if fixed is None else fixed
        if self._largest is not None:
            self._first = terms[self._largest].entries(X) + 1
        self._is_fixed, self._factors = fixed is not None, list[int]()
        for i in factors:
            if sum(len(terms[j].free) for j in (*self._factors, i)) <= _MOST_LEVELS:
                self._factors.append(i)

    def _indicators(self) -> list[sparse.csc_array]:
        factors = (self.terms[i] for i in self._factors)
        return [indicators(term.entries(self._X), len(term.free)) for term in factors]

    def _by_factor(self, values: np.ndarray) -> dict[int, np.ndarray]:
        ends = np.cumsum([len(self.terms[i].free) for i in self._factors], dtype=int)
        return dict(zip(self._factors, np.split(values, ends), strict=False))

    def _involved(self, coefficients: np.ndarray, size: float) -> list[int | None]:
        """The factors that have a part in a regression on the levels. None is the regions."""
        first, rest = np.split(coefficients, [self._first.max() + 1])
        sizes = {self._largest: np.ptp(first)}
        sizes |= {i: abs(own).max() for i, own in self._by_factor(rest).items()}
        return [i for i, own in sizes.items() if own > 1e-4 * size]

    def _names(self, others: list[int | None]) -> str:
        labels = ("the regions' levels" if i is None else self.terms[i].label for i in others)
        return " and ".join(dict.fromkeys(labels)) or "the intercept"

    def _refuse(self, i: int, others: list[int | None], more: str = "") -> ValueError:
        message = (
            f"The effect of {self.terms[i].label} cannot be told from that of "
            f"{self._names(others)}, since in these rows it follows from "
            f"{'them' if len(others) > 1 else 'that'}. Leave one of these terms out.{more}"
        )
        return self._calls[i].place.error(message) if i < len(self._calls) else ValueError(message)

    def _tell(self, part: str, i: int, others: list[int | None]) -> None:
        """Unless they read other columns, the others hold it in every answer, and all is well."""
        message, own = f"{part} is absorbed by {self._names(others)}", set(self.terms[i].columns)
        if not own or all(j is not None and own >= set(self.terms[j].columns) for j in others):
            return announce(f"{message}.")
        warnings.warn(
            f"{message}, from which these rows cannot tell it, and is held at 0. Predictions and "
            "the other terms are right, but the separate effects of these terms are arbitrary.",
            UserWarning,
            stacklevel=6,
        )

    def absorb_levels(self) -> None:
        matrices = self._indicators()
        levels = Levels(self._first, matrices, np.ones(len(self._X)))
        changed = {}
        for (i, kept), matrix in zip(self._by_factor(levels.kept).items(), matrices, strict=True):
            if kept.all():
                continue
            term, lost = self.terms[i], matrix[:, ~kept]
            mixture = lost @ np.linspace(1, 2, lost.shape[1])[:, None]
            others = [j for j in self._involved(levels.fit(mixture)[0][:, 0], 1) if j != i]
            if not kept.any():
                raise self._refuse(i, others, " Or write one as group(...), which is pooled.")
            changed[i] = replace(term, absorbed=tuple(term.free[~kept].tolist()))
            labels = listing(term.levels[level] for level in changed[i].absorbed)
            self._tell(f"In {term.label}, each of {labels}", i, others)
        for i, term in changed.items():
            self.terms[i] = term

    def _slopes(self) -> list[int]:
        kinds = (getattr(term, "kind", "") for term in self.terms)
        found = [i for i, kind in enumerate(kinds) if kind in ("slope", "missing")]
        return [i for i in found if not self.terms[i].absorbed]

    def _lines(self) -> list[tuple[int, np.ndarray]]:
        """Columns that the terms can add at little cost."""
        lines = [(i, self.terms[i].argument(self._X)) for i in self._slopes()]
        for i, call in enumerate(self._calls):
            if call.function not in (*RAMPS, "smooth", "cyclic"):
                continue
            x, (column, *more) = self.terms[i].argument(self._X), self.terms[i].columns
            raw = self._X[:, column]
            is_shared = any(column in term.columns for term in self.terms[:i] + self.terms[i + 1 :])
            if call.period:
                lines.append((i, np.cos(2 * np.pi * x / call.period + 1)))
            elif more or is_shared or np.isnan(raw).any() or not self._is_curved(x, raw):
                lines.append((i, x))
            else:  # a curve in log(age) can be straight in age too
                lines += [(i, x), (i, raw)]
        lagged = [i for i, call in enumerate(self._calls) if call.lags]
        return sorted((own for own in lines if own[0] not in lagged), key=lambda own: own[0])

    def _is_curved(self, x: np.ndarray, raw: np.ndarray) -> bool:
        sweep = Sweep(0 * self._first, [], np.c_[x, raw])
        return bool(
            np.ptp(np.sign(np.diff(x[np.unique(raw, return_index=True)[1]]))) == 0
            and sweep.left[1] > 1e-3
        )

    def absorb_slopes(self) -> None:
        """A slope may go if it was not asked for, or if departures from it remain."""
        spare = {term.follows for term in self.terms} | {*range(len(self._calls), len(self.terms))}
        spare &= set(self._slopes())
        lines = sorted(self._lines(), key=lambda own: own[0] in spare)
        while lines:
            sweep = Sweep(self._first, self._indicators(), np.array([x for _, x in lines]).T)
            if sweep.left[j := int(np.argmax(sweep.left < _NOTHING))] >= _NOTHING:
                return
            (on_levels, own), (i, _) = sweep.coefficients(j), lines.pop(j)
            parts = np.flatnonzero(abs(own) * sweep.whole[:j] > 1e-4 * sweep.whole[j])
            others = [*self._involved(on_levels, sweep.whole[j]), *(lines[k][0] for k in parts)]
            if i not in spare:
                columns = [set(self.terms[k].columns) for k in (i, *others) if k is not None]
                powers = len(others) > 1 and all(own == columns[0] for own in columns)
                hint = " For powers of a number far from 0, first subtract a typical value."
                raise self._refuse(i, [k for k in others if k != i], hint * powers)
            self._tell(f"The common slope of {self.terms[i].label}", i, others)
            self.terms[i] = replace(self.terms[i], absorbed=True)

    def scale_slopes(self) -> None:
        """Put the prior of a slope on what the earlier terms leave of it, where that is little.

        Those terms' priors are then on their totals, with the part of it that they could mimic.
        """
        for i, term in enumerate(self.terms):
            if isinstance(term, Slope):
                tame = tamed(x := term.argument(self._X))
                # A rare 0 or 1 has a small sd, but no larger an effect than a common one.
                self.terms[i] = replace(term, spread=max(float(tame.std()), typical(x)[1] / 2))
                if isinstance(term, RegionalSlope):
                    self.terms[i] = replace(self.terms[i], centre=float(tame.mean()))
        if not (places := self._slopes()):
            return
        slopes = [self.terms[i] for i in places]
        columns = np.array([term.argument(self._X) - term.centre for term in slopes]).T
        sweep, n_first = Sweep(self._first, self._indicators(), columns), self._first.max() + 1
        # What a unit of each slope adds to the totals of the levels and of the slopes.
        levels = np.zeros((len(sweep.coefficients(0)[0]), len(slopes)))
        totals = np.eye(len(slopes))
        for j, (i, term) in enumerate(zip(places, slopes, strict=True)):
            if _NOTHING <= sweep.left[j] < _LITTLE:
                on_levels, own = sweep.coefficients(j)
                levels[:, j], totals[:j, j] = on_levels + levels[:, :j] @ own, totals[:j, :j] @ own
                term = replace(term, spread=term.spread * float(sweep.left[j]))
            elif abs(sweep.means[j]) > term.spread:  # a wild value has moved the mean
                levels[:n_first, j] = sweep.means[j]
            first, rest = np.split(-levels[:, j], [n_first])
            moves = {"intercept": first if self._is_fixed else first[:1]}
            if self._largest is not None:
                moves[self.terms[self._largest].suffix] = first[1:] - first[0]
            moves |= {self.terms[k].suffix: own for k, own in self._by_factor(rest).items()}
            moves |= {slopes[k].suffix: -totals[k, j : j + 1] for k in range(j)}
            moved = tuple((key, tuple(own.tolist())) for key, own in moves.items() if own.any())
            self.terms[i] = replace(term, moves=moved)


def identified(
    formula: Formula,
    terms: tuple[Term, ...],
    X: np.ndarray,
    region: np.ndarray | None,
    level: bool,
    fixed: bool,
) -> tuple[Term, ...]:
    """`region` is None unless each has a level, which is `fixed` under C(region), or pooled."""
    design = _Design(formula, list(terms), X, region if fixed else None)
    design.absorb_levels()
    design.absorb_slopes()
    design.scale_slopes()
    return tuple(design.terms)

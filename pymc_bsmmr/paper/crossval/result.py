"""What `ego_cv` returns, and the doubts that it raises."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.paper.crossval.folds import Fold
from pymc_bsmmr.paper.crossval.scores import LABELS, loss_error, to_loss
from pymc_bsmmr.paper.crossval.search import Search

_NEGLIGIBLE = 0.02  # share of the score that a wrong ranking may cost without a warning


@dataclass(frozen=True, eq=False)
class EgoCVResult:
    """The result of :func:`ego_cv`.

    Attributes
    ----------
    omega, p, intensity
        The candidate with the lowest score. `intensity` is None unless it was searched.
    stopped
        Why the search ended: ``"expected improvement"`` (too little is left),
        ``"max_candidates"``, ``"failed fits"``, or ``"end of checkpoint"`` for an unfinished
        search that cannot be resumed.
    history
        The candidates in the order tried: omega (p and intensity if searched), score, its
        standard error se, chain_error, time in CPU seconds, and the number of failed fits.
    failures
        One row per failed fit: omega, repeat, fold and error.
    """

    omega: float
    p: float
    intensity: float | None
    stopped: str
    history: pd.DataFrame = field(repr=False)
    failures: pd.DataFrame = field(repr=False)
    _curve: pd.DataFrame = field(repr=False)
    _label: str = field(repr=False)
    _knee: float = field(repr=False)

    def plot(self, ax: Any = None) -> Any:
        """Draw the scores ± 2 standard errors, and the surrogate with its 95% band.

        If p or the intensity was searched, the curve is at their chosen values, and candidates at
        others are hollow. Returns the Matplotlib axes.
        """
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1] if ax is None else ax
        curve, history = self._curve, self.history
        ax.fill_between(curve.omega, curve.lower, curve.upper, alpha=0.2, lw=0, label="95% band")
        ax.plot(curve.omega, curve.score, label="surrogate")
        on_curve = history.failed == 0
        for name in history.columns.intersection(["p", "intensity"]):
            on_curve &= history[name] == getattr(self, name)
        for rows, face, label in (
            (history[on_curve], "black", "candidates ± 2 se"),
            (history[~on_curve & (history.failed == 0)], "white", "at other p or intensity"),
        ):
            if len(rows):
                style = {"fmt": "o", "color": "black", "mfc": face, "ms": 4, "lw": 1}
                ax.errorbar(rows.omega, rows.score, 2 * rows.se, label=label, **style)
        if len(failed := history.omega[history.failed > 0]):
            top = np.full(len(failed), 0.97)
            ax.plot(failed, top, "x", c="C3", transform=ax.get_xaxis_transform(), label="failed")
        ax.axvline(self.omega, color="C1", ls="--", label=f"chosen ω = {self.omega:.3g}")
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(self._knee)), linscale=0.7)
        ax.set_xlim(-0.3 * self._knee, 1.3 * max(history.omega.max(), curve.omega.max()))
        ax.set(xlabel="ω", ylabel=f"held-out {self._label}")
        ax.legend()
        return ax


def make_result(search: Search, stopped: str, score: str, folds: list[Fold]) -> EgoCVResult:
    space, numbers = search.space, ("score", "se", "chain_error", "time")
    history = pd.DataFrame(
        evaluation.candidate._asdict()
        | {name: getattr(evaluation, name) for name in numbers}
        | {"failed": len(evaluation.failures)}
        for evaluation in search.history
    ).drop(columns=[name for name in ("p", "intensity") if getattr(space, name) is None])
    failures = pd.DataFrame(
        [
            (evaluation.candidate.omega, folds[i].repeat, i, f"{type(error).__name__}: {error}")
            for evaluation in search.history
            for i, error in evaluation.failures.items()
        ],
        columns=["omega", "repeat", "fold", "error"],
    )
    best, curve = search.best.candidate, search.curve()
    return EgoCVResult(*best, stopped, history, failures, curve, LABELS[score], space.knee)


def doubts(search: Search, result: EgoCVResult, score: str) -> Iterator[str]:
    """The texts of the warnings."""
    if len(result.failures):
        yield (
            f"{len(result.failures)} fit(s) failed, so omega = "
            f"{listing(result.failures.omega.unique())} got no score. The result's `failures` "
            f"lists them; the first is {result.failures.error[0]}"
        )
    scored = result.history[result.history.failed == 0]
    loss = to_loss(scored.score.to_numpy(), score)
    error = loss_error(scored.chain_error.to_numpy(), scored.score.to_numpy(), score)
    best = loss.argmin()
    # Near-ties do no harm. A rival does if it may truly be better by much of what ω gains at all.
    possible = np.delete(loss[best] - loss + 2 * np.hypot(error, error[best]), best)
    if possible.max(initial=0) > max(_NEGLIGIBLE, (loss[0] - loss[best]) / 2):
        rival = np.delete(scored.omega.to_numpy(), best)[possible.argmax()]
        yield (
            "The folds' chains were too short to rank the candidates: within their Monte Carlo "
            f"error, omega={rival:.3g} may be {-np.expm1(-possible.max()):.0%} better than the "
            f"chosen {result.omega:.3g}. Raise `draws` and `tune`."
        )
    at_top = search.space.locate(search.best.candidate)[0] > 0.999
    if at_top and not search.bounded:
        yield (
            f"The best omega, {result.omega:.3g}, is the largest that was tried. Raise `max_omega` "
            "(and `max_candidates`), or let the regions share a function with ramp_field."
        )
    if search.best.crowded:
        yield (
            "A field reached max_points in the fits of the best candidate, so their posterior is "
            "cut off. Raise its max_points, or lower the intensity."
        )

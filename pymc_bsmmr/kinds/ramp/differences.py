"""How much the regions differ in each term, in words for `summary`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from pymc_bsmmr.analysis.values import decode, short
from pymc_bsmmr.kinds.ramp.design import FittedRows, sum_ramps
from pymc_bsmmr.kinds.ramp.layout import Placed
from pymc_bsmmr.kinds.ramp.stored import amplitudes, unpack, warp_values
from pymc_bsmmr.kinds.ramp.terms.warps import LOGITS_PER_SHIFT, SHIFT

if TYPE_CHECKING:
    from pymc_bsmmr.kinds.ramp.fit import RampFit

_DRAWS, _ROWS = 200, 400
_SURE = (
    0.95  # regions differ if the two ends of the map keep their order in this share of the draws
)


def _strengths(fit: "RampFit") -> list[np.ndarray]:
    """By term, as (draw, region): the sd of its unshifted curve over the map's rows."""
    layout, (X, region) = fit.spec.layout, fit.rows
    sample = np.random.default_rng(0).permutation(len(X))[:_ROWS]
    rows = FittedRows(layout, X[sample], region[sample])
    found: list[list[np.ndarray]] = []
    values = {suffix: fit.variable(suffix) for suffix in layout.variables}
    for draw in fit.spaced_draws(_DRAWS):
        variables = {suffix: own[draw] for suffix, own in values.items()}
        stored = unpack(variables["ramps"], layout)
        if not found:
            rows.use_knots(stored.knots)
        design = rows.design(rows.shared_warps(warp_values(stored, variables, layout)))
        parts = sum_ramps(design, design.u, np.arange(len(layout.curves)), stored.ramps)
        amplitude, covariance = amplitudes(stored, variables, layout), np.atleast_2d(np.cov(parts))
        blocks = [
            (amplitude[p.curves], covariance[np.ix_(p.curves, p.curves)]) for p in layout.placed
        ]
        found.append([np.einsum("ak,ab,bk->k", a, own, a).clip(0) ** 0.5 for a, own in blocks])
    return list(np.swapaxes(found, 0, 1))


def _ends(draws: np.ndarray, has_rows: np.ndarray) -> np.ndarray | None:
    """The lowest and the highest region, if the data tell regions apart.

    Half of the draws choose the lower and the upper half of the map, and the others compare them.
    The extremes of many regions would differ by chance, and be less sure than a half is.
    """
    regions, (choosing, comparing) = np.flatnonzero(has_rows), (draws[::2], draws[1::2])
    order = regions[np.argsort(np.median(choosing[:, regions], axis=0))]
    if len(order) < 2 or len(comparing) == 0:
        return None
    halves = np.array_split(order, 2)
    gaps = [comparing[:, halves[1]].mean(axis=1) - comparing[:, halves[0]].mean(axis=1)]
    gaps.append(comparing[:, order[-1]] - comparing[:, order[0]])
    # The prior puts its least differences near 0, so a real one must also be clear of its spread.
    sure = any((gap > 0).mean() >= _SURE and gap.mean() > 3 * gap.std() for gap in gaps)
    return order[[0, -1]] if sure else None


def _place(fit: "RampFit", placed: Placed, has_rows: np.ndarray) -> str:
    shifts = fit.variable(SHIFT.suffix)[fit.spaced_draws(2 * _DRAWS), placed.warps[SHIFT]]
    if (ends := _ends(shifts, has_rows)) is None:
        return "no clear difference in place"
    low, high = (repr(label) for label in fit.labels[ends].tolist())
    if len(placed.term.columns) > 1:
        return f"the curve lies lowest in {low} and highest in {high}"
    (axis,), ranks = (
        placed.term.columns,
        special.expit(LOGITS_PER_SHIFT * shifts[:, ends].mean(axis=0)),
    )
    x = fit.rows[0][:, axis]
    flipped = placed.term.course_along(axis) != placed.term.course
    values = np.nanquantile(x, np.r_[0.5, 1 - ranks if flipped else ranks], method="nearest")
    middle, first, second = map(short, decode(values, fit, axis))
    return (
        f"what the average curve has at {middle} lies at {first} in {low} and at {second} in {high}"
    )


def regional_differences(fit: "RampFit") -> Iterator[str]:
    layout = fit.spec.layout
    if not layout.shown and not layout.hidden:
        return
    share = np.bincount(fit.rows[1], minlength=layout.n_regions) / len(fit.rows[1])
    for placed, strength in zip(layout.placed, _strengths(fit), strict=True):
        if placed.term.vary == "none":
            continue
        relative = (strength + 1e-300) / (strength @ share + 1e-300)[:, None]
        text = "no clear difference in strength"
        if (ends := _ends(relative, share > 0)) is not None:
            (low, high), (weak, strong) = (
                np.median(relative[:, ends], axis=0),
                fit.labels[ends].tolist(),
            )
            text = f"its strength runs from {low:.2f} times the average in {weak!r} "
            text += f"to {high:.2f} times in {strong!r}"
        if SHIFT in placed.warps:
            text += f"; {_place(fit, placed, share > 0)}"
        yield f"{placed.term.label}, by region: {text}."

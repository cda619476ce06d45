"""Curves against a reference: a fixed value, or each draw's own turning point."""

from typing import Any, Literal, NamedTuple

import numpy as np

from pymc_bsmmr.answers.averages import Need, Rows, averages
from pymc_bsmmr.answers.landmarks import Landmarks, require_order
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.response import InverseLink, Response, link_for
from pymc_bsmmr.traces.values import encode, has_levels, text_of


class Reference(NamedTuple):
    place: float | Literal["turn"] | None
    ratio: bool

    @classmethod
    def read(cls, reference: Any, ratio: bool, fit: Fit, axes: list[int]) -> "Reference":
        if reference is None:
            if ratio:
                raise ValueError(
                    "A ratio needs something to divide by. Pass `reference`: a value of the "
                    "covariate, or 'turn'."
                )
            return cls(None, False)
        is_level = has_levels(fit, axes[0]) and "turn" in fit.spec.coding(axes[0]).categories
        if isinstance(reference, str) and reference == "turn" and not is_level:
            require_order(fit, axes, "turning point")
            return cls("turn", bool(ratio))
        return cls(float(encode(reference, fit, axes[0], "reference", 1)[0]), bool(ratio))

    @property
    def fixed(self) -> np.ndarray:
        """The place if it is a fixed one, and else nothing."""
        return np.array([self.place] if isinstance(self.place, float) else [])

    @property
    def need(self) -> Need:
        return "values" if self.place is None else "ratios" if self.ratio else "differences"

    def text(self, fit: Fit, axis: int) -> str:
        return text_of(self.fixed[0], fit, axis) if len(self.fixed) else "the turning point"


def link_of(ratio: bool, inverse_link: InverseLink | None, fit: Fit) -> InverseLink | None:
    return link_for("A ratio", inverse_link, fit) if ratio else inverse_link


def check_positive(base: np.ndarray, response: Response) -> None:
    if (base <= 0).any():
        raise ValueError(
            f"A ratio needs a positive response, but {response.label} averages as little as "
            f"{base.min():.3g}. Pass the model's `intercept`, or take a difference."
        )


def compared(means: np.ndarray, base: np.ndarray, ratio: bool, response: Response) -> np.ndarray:
    if ratio:
        check_positive(base, response)
    return means / base if ratio else means - base


def relative_curves(
    response: Response, rows: Rows, axes: list[int], x: np.ndarray, reference: Reference
) -> tuple[np.ndarray, np.ndarray | None]:
    """The curves as (draw, group, value), and their turning points if those are the reference."""
    if reference.place != "turn":
        means = averages(response, rows, axes, np.r_[x, reference.fixed][:, None], reference.need)
        if reference.place is None:
            return means, None
        return compared(means[..., :-1], means[..., -1:], reference.ratio, response), None
    search = Landmarks(response, rows, axes, reference.need)
    out = np.empty((len(response.positions), search.average.n_groups, len(x)))
    turns = np.empty((*out.shape[:2], 1))
    for curves, means in search.average.sweep(np.r_[x, search.grid][:, None]):
        turns[curves.draws], base = search.turn(curves, means[..., len(x) :])
        out[curves.draws] = compared(means[..., : len(x)], base, reference.ratio, response)
    return out, turns[..., 0]

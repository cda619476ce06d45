"""λ on the scale of the response: with an intercept and an inverse link."""

from collections.abc import Collection, Iterator
from copy import copy
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from pymc_bsmmr._messages import warn
from pymc_bsmmr.traces.fit import CHUNK, Fit, Move
from pymc_bsmmr.traces.intercepts import read_intercept
from pymc_bsmmr.traces.transforms import Function

InverseLink = Function | bool  # True for the model's own
_INVERSES: dict[str, Function | None] = {"identity": None, "log": np.exp, "logit": expit}


def link_for(purpose: str, inverse_link: InverseLink | None, fit: Fit) -> InverseLink:
    """For an answer that has a meaning only on the scale of the response."""
    if inverse_link is None and fit.link is None:
        raise ValueError(
            f"{purpose} compares responses, so it needs `inverse_link`: np.exp under a log link, "
            "or `lambda x: x` if the model has no link."
        )
    return True if inverse_link is None else inverse_link


def _own_link(fit: Fit) -> Function | None:
    """The way from λ to the response as the data hold it."""
    link, transform = _INVERSES[fit.link or "identity"], fit.transform
    if link is None or transform is None:
        return link if transform is None else transform.inverse
    return lambda lam: transform.inverse(link(lam))


def _read_link(inverse_link: InverseLink | None, fit: Fit) -> Function | None:
    if inverse_link is True:
        if fit.link is None:
            raise ValueError(
                f"inverse_link=True asks for the model's own link, but {fit.name!r} records none. "
                "Pass the function, such as np.exp or scipy.special.expit."
            )
        return _own_link(fit)
    if inverse_link is not None and not callable(inverse_link):
        raise TypeError(
            "`inverse_link` must be a function of arrays, such as np.exp or scipy.special.expit, "
            f"or True for the model's own, but is {inverse_link!r}."
        )
    return inverse_link


class Response:
    """inverse_link(intercept + λ), in all draws or in up to `most_draws` evenly spaced ones.

    Given `n_rows`, the intercept may have a value for each of so many rows. One that is `quiet`
    does not say that it leaves the model's other terms out.
    """

    def __init__(
        self,
        fit: Fit,
        intercept: Any = None,
        inverse_link: InverseLink | None = None,
        most_draws: int | None = None,
        n_rows: int | None = None,
        quiet: bool = False,
    ) -> None:
        self.fit, self.inverse_link = fit, _read_link(inverse_link, fit)
        self.positions = fit.spaced_draws(most_draws or fit.shape[0] * fit.shape[1])
        self._by_region: np.ndarray | None = None
        self.by_row: np.ndarray | None = None
        self.label = fit.name
        if intercept is not None:
            values, by_row = read_intercept(intercept, fit, n_rows)
            self._by_region, self.by_row = (None, values) if by_row else (values, None)
            self.label = f"{intercept if isinstance(intercept, str) else 'intercept'} + {fit.name}"
        # Whether the values are the response's expectation, by the model's own account.
        self.is_expected = fit.link is not None and self.inverse_link is _INVERSES[fit.link]
        self.is_untransformed = fit.transform is not None and (
            inverse_link is True or self.inverse_link is _own_link(fit)
        )
        if fit.transform is not None and self.is_untransformed:
            self.label = f"median {fit.transform.subject}"
        elif self.is_expected and fit.response_name is not None:
            noun = "probability of" if fit.link == "logit" else "expected"
            self.label = f"{noun} {fit.response_name}"
        elif self.inverse_link is None and fit.link is not None and fit.response_name is not None:
            noun = "log odds of" if fit.link == "logit" else "log of expected"
            self.label = f"{noun} {fit.response_name}"
        elif self.inverse_link is np.exp and fit.link == "logit" and fit.response_name is not None:
            self.label = f"odds of {fit.response_name}"
        elif self.inverse_link is not None:
            function = getattr(self.inverse_link, "__name__", "")
            self.label = f"{function if function.isidentifier() else 'inverse link'}({self.label})"
        if intercept is None and not quiet and np.any(fit.stat("other_terms")):
            warn(
                f"The model adds other terms to {fit.name!r}, and this answer leaves them out. "
                "Pass their sum as `intercept`, or intercept=0 to do without them."
            )

    def only(self, axes: Collection[int]) -> "Response":
        """As `Fit.only`, for where the other terms cancel."""
        part = copy(self)
        part.fit = self.fit.only(axes)
        return part

    def chunks(
        self, sets: list[tuple[np.ndarray, np.ndarray]], width: int = 1, most: int | None = None
    ) -> Iterator[tuple[slice, list[np.ndarray]]]:
        """A few draws at a time: their place among this one's, and λ at each set of (X, region).

        `width` is the most numbers that the caller holds for a draw, and `most` for all at once.
        """
        evaluators = [self.fit.evaluator(X, region) for X, region in sets]
        width = max(width, sum(len(X) for X, _ in sets), *(size for _, size in evaluators))
        step = max(1, min(most or CHUNK, CHUNK) // width)
        for start in range(0, len(self.positions), step):
            draws = slice(start, min(start + step, len(self.positions)))
            yield draws, [evaluate(self.positions[draws]) for evaluate, _ in evaluators]

    def mover(self, X: np.ndarray, region: np.ndarray, axes: list[int]) -> Move:
        """As `Fit.mover`, for a draw's place among this one's."""
        move = self.fit.mover(X, region, axes)
        return lambda draw, values: move(self.positions[draw], values)

    def shift(self, draws: slice, region: np.ndarray) -> np.ndarray:
        """The intercept by region, as (draw, row)."""
        if self._by_region is None:
            return np.zeros((1, len(region)))
        return self._by_region[np.ix_(self.positions[draws], region)]

    def row_shift(self, draws: slice, source: np.ndarray) -> np.ndarray:
        """The intercept by row, as (draw, row)."""
        assert self.by_row is not None
        if self.by_row.strides[0] == 0:  # the same in every draw
            return self.by_row[:1, source]
        return self.by_row[np.ix_(self.positions[draws], source)]

    def linked(self, lam: np.ndarray) -> np.ndarray:
        if self.inverse_link is None:
            return lam
        values = self.inverse_link(lam)
        if not isinstance(values, np.ndarray) or values.shape != lam.shape:
            raise TypeError(
                "`inverse_link` must return a NumPy array of the shape it is given. Use "
                "np.exp or scipy.special.expit, not a function from pm.math."
            )
        return values

    def of(
        self, lam: np.ndarray, draws: slice, region: np.ndarray, source: np.ndarray | None = None
    ) -> np.ndarray:
        """The values that belong to λ, given as (draw, row). By default the rows are all."""
        if self._by_region is not None:
            lam = lam + self.shift(draws, region)
        if self.by_row is not None:
            source = np.arange(len(region)) if source is None else source
            lam = lam + self.row_shift(draws, source)
        return self.linked(lam)

    def draws(self, X: np.ndarray, region: Any, minus: int | None = None) -> np.ndarray:
        """The values as (draw, row), less those of the region `minus` in the same draw."""
        region = np.broadcast_to(region, len(X))
        values = np.empty((len(self.positions), len(X)))
        for draws, (lam,) in self.chunks([(X, region)]):
            values[draws] = self.of(lam, draws, region)
        return values if minus is None else values - self.draws(X, minus)

    def extrapolated(self, X: np.ndarray, region: int, minus: int | None) -> np.ndarray:
        """Whether each row lies beyond the data of the region, or of the one subtracted."""
        regions = [region] if minus is None else [region, minus]
        return np.any([self.fit.extrapolated(X, np.full(len(X), k)) for k in regions], axis=0)

    def labelled(self, values: np.ndarray, dims: list[str], coords: dict[str, Any]) -> xr.DataArray:
        """All draws, given as (draw, *dims), with the trace's chains and draws."""
        samples = {dim: self.fit.draws[dim].to_numpy() for dim in ("chain", "draw")}
        values = values.reshape(*self.fit.shape, *values.shape[1:])
        return xr.DataArray(values, samples | coords, [*samples, *dims], name=self.fit.name)

"""A field in a trace: PyMC 5's InferenceData or PyMC 6's DataTree."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.spec import Spec, is_spec
from pymc_bsmmr.traces.ranges import Range, boxes
from pymc_bsmmr.traces.transforms import Transform

Evaluate = Callable[[np.ndarray], np.ndarray]
# From a draw's position, and values as (row, covariate or 1), to λ at the rows.
Move = Callable[[int, np.ndarray], np.ndarray]
# From (X, regions) to a changed copy of X; and from a draw and that, or None for the last, to λ.
Change = Callable[[np.ndarray, np.ndarray], np.ndarray]
Changer = Callable[[int, Change | None], np.ndarray]
_LISTED = 4
_MOST_REPEATED = 200_000  # rows that a table of frequencies is spelt out into
PRECISE = ("normal", "student_t", "gamma")  # the families whose weights are precisions
CHUNK = 4_000_000  # numbers evaluated at once


def group(idata: Any, name: str) -> xr.Dataset | None:
    """A group of the trace, or None if it has none of that name."""
    try:
        found = idata[name]
    except (KeyError, TypeError):
        return None
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def statistics(idata: Any, prefix: str) -> dict[str, np.ndarray]:
    """The sampler statistics whose names begin with `prefix`, by the rest of their names."""
    stats = group(idata, "sample_stats")
    # A Zarr trace puts the step method's number before each name.
    names = {
        re.sub(r"^sampler_\d+__", "", str(key)): key for key in (() if stats is None else stats)
    }
    return {
        name.removeprefix(prefix): stats[key].to_numpy()
        for name, key in names.items()
        if stats is not None and name.startswith(prefix)
    }


def field_names(idata: Any) -> list[str]:
    constants = group(idata, "constant_data")
    stored = {} if constants is None else {str(k): v for k, v in constants.data_vars.items()}
    specs = [key for key in stored if key.endswith("_spec") and is_spec(stored[key].to_numpy())]
    return [key.removesuffix("_spec") for key in specs]


def spec_of(idata: Any, name: str) -> Spec:
    return Spec.decode(idata["constant_data"][f"{name}_spec"].to_numpy())


def field_name(idata: Any, name: str | None) -> str:
    """The name given, or else that of the trace's one field."""
    if name is not None:
        return name
    names = [one for one in field_names(idata) if f"{one}_rows" in idata["constant_data"]]
    if len(names) > 1:
        raise ValueError(f"The trace has the fields {listing(names)}. Pass one of them as `name`.")
    if not names:
        raise ValueError(
            f"This {type(idata).__name__} holds no monotone field. Pass the whole result of "
            "pm.sample(), or a saved one opened with az.from_netcdf(path)."
        )
    return names[0]


class Problem(NamedTuple):
    """A finding of `diagnose`."""

    summary: str
    regions: np.ndarray | bool  # True for all
    advice: str
    slows_mixing: bool = False  # if so, it is the cause to give for a fit that has not converged
    against: tuple[str, ...] = ()  # the covariates whose direction it disputes


class Fit:
    """The draws of one field. Regions go by position here.

    `Fit(idata, name)` gives the subclass for the field's kind, declared with `reads=` its spec.
    """

    # Whether λ starts from a bound, so that its lowest jump is its level and no effect.
    has_floor: ClassVar[bool] = False
    takes_either_direction: ClassVar[bool] = False
    # What a formula records: "identity", "log" or "logit", and the names of two of its columns.
    link: str | None = None
    response_name: str | None = None
    region_column: str | None = None
    family: str | None = None
    transform: Transform | None = None  # of the response
    left_out: tuple[int, ...] = ()  # the positions of the data's rows that were not fitted
    unread: tuple[int, ...] = ()  # covariates for which others stand: see `about`
    _readers: ClassVar[dict[type[Spec], list[type["Fit"]]]] = {}

    def __init_subclass__(cls, reads: type[Spec] | None = None) -> None:
        if reads is not None:
            Fit._readers.setdefault(reads, []).insert(0, cls)  # it is asked before its base

    @classmethod
    def suits(cls, idata: Any, name: str) -> bool:
        """Whether it reads this field, where several subclasses read one kind of spec."""
        return True

    def __new__(cls, idata: Any, name: str, draws: str = "posterior") -> "Fit":
        samples, fields = group(idata, draws), field_names(idata)
        if not isinstance(samples, xr.Dataset):
            raise ValueError(
                f"This {type(idata).__name__} has no {draws!r} group. Pass the whole result of "
                "pm.sample(), or a saved one opened with az.from_netcdf(path)."
            )
        if name not in fields:
            raise ValueError(
                f"The trace has no monotone field named {name!r}. "
                + (f"Its fields are {listing(fields)}." if fields else "It has no fields at all.")
                + f" Its variables are {listing(samples.data_vars)}."
            )
        if not {"chain", "draw"} <= set(samples.dims):
            raise ValueError(
                "The trace has lost its chain or draw dimension. Select with a list or a slice, "
                "such as idata.sel(chain=[0])."
            )
        readers = Fit._readers[type(spec_of(idata, name))]
        return super().__new__(next(own for own in readers if own.suits(idata, name)))

    def __init__(self, idata: Any, name: str, draws: str = "posterior") -> None:
        samples, constants = group(idata, draws), group(idata, "constant_data")
        assert samples is not None and constants is not None
        self.idata, self.name, self._group = idata, name, draws
        self.draws, self._constants = samples, constants
        self.spec = spec_of(idata, name)

    def about(self, names: Collection[Any] | None = None, by_terms: bool = False) -> "Fit":
        """The same fit, in which terms' arguments with these names are further covariates.

        Without names they are those that stand for their columns, and offsets stay as they are
        when a covariate is set. `by_terms` prefers that, where it has all the names.
        """
        return self

    @property
    def tabled(self) -> Spec:
        """The spec of the covariates that a table holds."""
        return self.spec

    def widened(self, X: np.ndarray, unset: Collection[int] = ()) -> np.ndarray:
        """A table's covariates with the further ones, of which those `unset` get any value."""
        return X

    def columns_behind(self, axis: int) -> tuple[int, ...]:
        """Those of a table's covariates that this one is made of."""
        return (axis,)

    def is_logarithm(self, axis: int) -> bool:
        """Whether a covariate is an argument such as ``log(price)``."""
        return False

    def only(self, axes: Collection[int], stepped: bool = False) -> "Fit":
        """A fit that may lack the terms which do not read these covariates, and so is faster.

        If `stepped`, it also lacks those that cannot have a threshold.
        """
        return self

    def can_step(self, axis: int) -> bool:
        return self.course(axis) not in ("factor", "offset")

    def owns(self, variable: str) -> bool:
        """Whether a variable of the trace is part of this field."""
        return f"{variable}_".startswith(f"{self.name}_")

    def lam_chunks(
        self, X: np.ndarray, region: np.ndarray, draws: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """λ as (draw, row), a few draws at a time, so that memory stays bounded.

        `draws` holds the positions of the draws to use; by default all are.
        """
        evaluate, state_size = self.evaluator(X, region)
        if draws is None:
            draws = np.arange(self.shape[0] * self.shape[1])
        size = max(1, CHUNK // max(len(X), state_size))
        for start in range(0, len(draws), size):
            yield evaluate(draws[start : start + size])

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> tuple[Evaluate, int]:
        """A function from positions of draws to λ as (draw, row), and the size of a stored draw."""
        raise TypeError(f"{type(self).__name__} must define `evaluator`.")

    def mover(self, X: np.ndarray, region: np.ndarray, axes: list[int]) -> Move:
        """For rows in which these covariates have other values in each draw."""
        X = X.copy()

        def move(draw: int, values: np.ndarray) -> np.ndarray:
            X[:, axes] = values
            return self.evaluator(X, region)[0](np.array([draw]))[0]

        return move

    def changer(self, X: np.ndarray, region: np.ndarray, axes: list[int]) -> Changer:
        """For rows in which these covariates change, all through their history too."""
        raise TypeError(f"{self.name!r} has no lags.")

    def problems(self, lam: np.ndarray, table: pd.DataFrame) -> Iterator[Problem]:
        """This kind's findings for `diagnose`, whose table it may add columns and attrs to.

        `lam` is λ at the probes, as (chain, draw, row).
        """
        return iter(())

    def convergence_warnings(self, lam: np.ndarray) -> Iterator[str]:
        """What this kind adds to the convergence checks that end `pm.sample`."""
        return iter(())

    def course(self, axis: int) -> str:
        """How λ runs along a covariate: "increasing", "decreasing", "either", "valley" or "peak".

        A formula adds "factor", for levels that have no order, and "offset", for a known term.
        """
        return {1: "increasing", -1: "decreasing", 0: "either"}[self.spec.directions[axis]]

    def courses(self, axis: int) -> set[str]:
        """Those of the terms along a covariate."""
        return {self.course(axis)}

    def remarks(self) -> Iterator[str]:
        """Sentences that this kind adds to `summary`."""
        return iter(())

    def interacting(self) -> list[tuple[int, ...]]:
        """The sets of two or more covariates, by position, in which λ may not be additive."""
        axes = range(len(self.spec.covariates))
        return [chosen for size in axes[1:] for chosen in combinations(axes, size + 1)]

    def partners(self, axes: Sequence[int]) -> list[int]:
        """The other covariates on which the effect of these may depend."""
        sets = [chosen for chosen in self.interacting() if not set(axes).isdisjoint(chosen)]
        return sorted(set().union(*sets) - set(axes))

    def where(self, regions: np.ndarray, severity: Any = None) -> str:
        """Such as " in 2 of 9 regions ('a', 'b')", for a message. Of many it names the worst."""
        if self.regions is None:
            return ""
        severity = regions if severity is None else severity
        order = np.argsort(-np.asarray(severity, dtype=float)[regions], kind="stable")
        worst = listing(self.labels[regions][order[:_LISTED]])
        prefix = "worst: " if len(order) > _LISTED and severity is not regions else ""
        return f" in {len(order):,} of {len(regions):,} regions ({prefix}{worst})"

    @property
    def shape(self) -> tuple[int, int]:
        """(chains, draws)."""
        return self.draws.sizes["chain"], self.draws.sizes["draw"]

    @property
    def regions(self) -> pd.Index | None:
        return None if self.spec.regions is None else pd.Index(self.spec.regions)

    @property
    def labels(self) -> pd.Index:
        """The regions as the index of a result. A field without a graph has one, "all"."""
        return pd.Index(self.spec.regions or ("all",), name="region")

    @cached_property
    def rows_with_history(self) -> tuple[np.ndarray, np.ndarray]:
        """As `rows`, with the hidden columns too: the step of time, and lagged values."""
        record = self._constants[f"{self.name}_rows"].to_numpy()
        return record[:, 1:], record[:, 0].astype(np.int64)

    @cached_property
    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The X and the region positions that were fitted. At these, each effect is lasting."""
        X, region = self.rows_with_history
        return X[:, : len(self.spec.covariates)], region

    def by_row(self, suffix: str) -> np.ndarray:
        """The fitted rows' "weights" or "trials", or the "weight_unit" of precisions."""
        found = self._constants.get(f"{self.name}_{suffix}") if self.family else None
        return np.ones(len(self.rows[1])) if found is None else found.to_numpy().astype(float)

    def other_columns(self) -> dict[str, pd.Series]:
        """What it knows of the fitted rows besides their covariates and regions, such as time."""
        return {}

    def counted(self, weights: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """How many cases each row stands for."""
        return (weights > 0 if self.family in PRECISE else weights) * trials

    @cached_property
    def cases(self) -> np.ndarray:
        return self.counted(self.by_row("weights"), self.by_row("trials"))

    @cached_property
    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """`rows`, each about as often as its frequency says, for ranges and quantiles."""
        counts = self.counted(self.by_row("weights"), np.ones(1))
        if (counts == 1).all():
            return self.rows
        most = max(_MOST_REPEATED, 4 * len(counts))
        if (counts % 1).any() or counts.sum() > most:
            counts = np.ceil(counts * min(most, 50 * len(counts)) / counts.sum())
        X, region = (np.repeat(own, counts.astype(int), axis=0) for own in self.rows)
        return X, region

    def require_rows(self) -> None:
        if len(self.rows[0]) == 0:
            raise ValueError(
                f"{self.name!r} was fitted to no rows, so it has no data to describe. Read its "
                "draws with predict."
            )

    def observed(self, axis: int) -> np.ndarray:
        """A covariate's values in the rows of `sample` that have one."""
        x = self.sample[0][:, axis]
        return x[~np.isnan(x)]

    @property
    def effects(self) -> list[int]:
        """The positions of the covariates whose effects are learned."""
        found = (j for j in range(len(self.spec.covariates)) if self.course(j) != "offset")
        return sorted(found, key=self.columns_behind)

    def responses(self) -> dict[str, np.ndarray]:
        """The observed variables with a value for each fitted row, or the one that is named."""
        observed = group(self.idata, "observed_data")
        found = {} if observed is None else {str(k): v for k, v in observed.data_vars.items()}
        if self.response_name in found:
            found = {self.response_name: found[self.response_name]}
        return {k: v.to_numpy() for k, v in found.items() if v.shape == self.rows[1].shape}

    def unbounded(self, axis: int) -> bool:
        """Whether a covariate's own range says nothing of extrapolation."""
        return self.course(axis) in ("factor", "offset")

    @cached_property
    def own_boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """Lowest and highest X by region; low is above high where a region has no rows."""
        free = list(filter(self.unbounded, range(len(self.spec.covariates))))
        return boxes(*self.sample, self.spec.n_regions, self.spec.codings, free)

    @cached_property
    def ranges(self) -> list[Range]:
        return []

    def extrapolated(self, X: np.ndarray, region: np.ndarray) -> np.ndarray:
        """Whether each row lies beyond its region's own data."""
        X, (low, high) = X[:, : len(self.spec.covariates)], (own[region] for own in self.own_boxes)
        outside = ((low > X) | (high < X)).any(axis=1)
        for own in self.ranges:
            outside |= ((x := own.values(X)) < own.low[region]) | (x > own.high[region])
        return outside

    def variable(self, suffix: str) -> np.ndarray:
        """The draws of `{name}_{suffix}`, with the chains one after another."""
        key = f"{self.name}_{suffix}"
        if key not in self.draws:
            for fixed in (self._constants, group(self.idata, "observed_data")):
                if fixed is not None and key in fixed:  # by pm.do or pm.observe
                    count = self.draws.sizes["chain"] * self.draws.sizes["draw"]
                    return np.repeat(fixed[key].to_numpy()[None], count, axis=0)
            raise ValueError(
                f"The trace lacks {key!r}, from which {self.name!r} is rebuilt. Keep it among the "
                "`var_names` of pm.sample()."
            )
        values = self.draws[key].load().transpose("chain", "draw", ...).to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def stat(self, suffix: str) -> np.ndarray | None:
        """The sampler's statistic `{name}_{suffix}` as (chain, draw), if the trace has it."""
        return statistics(self.idata, f"{self.name}_").get(suffix)

    def acceptance(self) -> dict[str, float]:
        """The mean acceptance rates, by the names of their statistics."""
        prefix = f"{self.name}_accept_"
        rates = statistics(self.idata, prefix)
        return {prefix + move: float(np.mean(rates[move])) for move in sorted(rates)}

    def spaced_draws(self, most: int) -> np.ndarray:
        """Positions of up to `most` evenly spaced draws, with the chains one after another."""
        total = self.shape[0] * self.shape[1]
        count = min(most, total)
        return np.arange(count) * total // count

    def lam(self, X: np.ndarray, region: np.ndarray) -> np.ndarray:
        """λ as (chain, draw, row)."""
        out, start = np.empty((self.shape[0] * self.shape[1], len(X))), 0
        for chunk in self.lam_chunks(X, region):
            out[start : start + len(chunk)] = chunk
            start += len(chunk)
        return out.reshape(*self.shape, len(X))

"""What a trace holds of a field of any kind: its regions, its rows and its draws."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.traces.groups import group, spec_of, statistics
from pymc_bsmmr.traces.transforms import Transform

_LISTED = 4
_MOST_REPEATED = 200_000  # rows that a table of frequencies is spelt out into
PRECISE = ("normal", "student_t", "gamma")  # the families whose weights are precisions
MOST_DRAWS = 1000  # a probability from these has a Monte Carlo error of about 0.02 at most


class Stored:
    """Regions go by position here."""

    # What a formula records: "identity", "log" or "logit", and the names of two of its columns.
    link: str | None = None
    response_name: str | None = None
    region_column: str | None = None
    family: str | None = None
    transform: Transform | None = None  # of the response
    left_out: tuple[int, ...] = ()  # the positions of the data's rows that were not fitted

    def __init__(self, idata: Any, name: str, draws: str = "posterior") -> None:
        samples, constants = group(idata, draws), group(idata, "constant_data")
        assert samples is not None and constants is not None
        self.idata, self.name, self._group = idata, name, draws
        self.draws, self._constants = samples, constants
        self.spec = spec_of(idata, name)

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

    def responses(self) -> dict[str, np.ndarray]:
        """The observed variables with a value for each fitted row, or the one that is named."""
        observed = group(self.idata, "observed_data")
        found = {} if observed is None else {str(k): v for k, v in observed.data_vars.items()}
        if self.response_name in found:
            found = {self.response_name: found[self.response_name]}
        return {k: v.to_numpy() for k, v in found.items() if v.shape == self.rows[1].shape}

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

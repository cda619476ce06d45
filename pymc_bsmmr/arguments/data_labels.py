"""The labels that `pm.Data` drops, kept on its variable. hooks/data.py puts them there."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pytensor.graph.basic import Variable

from pymc_bsmmr._messages import listing
from pymc_bsmmr.tables.coding import Coding


class DataLabels(NamedTuple):
    columns: tuple[str, ...] | None = None  # of the table that it was made from
    types: tuple[Any, ...] = ()  # of those columns
    library: str = "pandas"  # of that table
    namings: tuple[tuple[str, ...], ...] = ()  # the names that fields have given its columns
    regions: tuple[Any, ...] | None = None  # of the graph in which it holds positions

    @classmethod
    def of(cls, data: Variable) -> "DataLabels":
        return cls(**getattr(data.tag, "bsmmr_labels", {}))

    def attach(self, data: Variable) -> None:
        # A plain dict, so that a pickled model without a field does not need this package.
        data.tag.bsmmr_labels = self._asdict()

    def check_categories(self) -> None:
        """Refuse an order that the numbers alone do not tell."""
        for dtype in self.types:
            ordered = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
            if ordered and not Coding("category", tuple(dtype.categories)).takes_numbers:
                raise TypeError(
                    f"pm.Data has dropped the order of the categories {listing(dtype.categories)}. "
                    "Pass the field the data frame itself, and predict with bs.predict."
                )

    def check_positions(self, positions: np.ndarray, ids: Sequence[Any]) -> None:
        """Refuse positions that mean other regions among these `ids`."""
        if self.regions is None or self.regions == tuple(ids):
            return
        theirs, ours = dict(enumerate(self.regions)), dict(enumerate(ids))
        if wrong := [k for k in np.unique(positions).tolist() if theirs.get(k) != ours.get(k)]:
            raise ValueError(
                f"region holds positions in another graph: {listing(map(theirs.get, wrong))} "
                f"would be read as {listing(map(ours.get, wrong))}. Call index on the field's own "
                "graph."
            )

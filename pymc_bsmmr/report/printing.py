"""How the table of `summary` prints, and how it is saved."""

import html
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.traces.values import short

COLUMNS = (
    *("direction", "from", "to", "effect", "effect_low", "effect_high", "region_min", "region_max"),
    *("inclusion", "threshold", "jump", "threshold_probability", "detected"),
)
_WIDTH, _MOST_LEVELS = 100, 6


def _sizes(row: pd.Series) -> list[str]:
    """Three significant digits, and up to three more to tell the interval's ends apart."""
    values = row[list(COLUMNS[3:8])].to_numpy(dtype=float)
    size, width = np.abs(values[:3]).max(), values[2] - values[1]
    power = int(np.floor(np.log10(size))) if 0 < size < np.inf else 0
    more = np.clip(power - np.floor(np.log10(width)), 2, 5) if width > 1e-9 * size else 2
    if not -4 <= power < 9:
        return [f"{value:.{int(more)}e}" for value in values]
    return [f"{value:z.{max(int(more) - power, 0)}f}" for value in values]


def _cells(row: pd.Series, span: float) -> dict[str, str]:
    effect, low, high, least, most = _sizes(row)
    place, chance = short(row["threshold"], span), row["threshold_probability"]
    absent = "" if row["direction"] == "factor" else "none"
    spread = "alike" if least == most else f"{least} to {most}"
    return {
        "direction": row["direction"],
        "from → to": f"{short(row['from'], span)} → {short(row['to'], span)}",
        "effect": effect,
        "interval": f"[{low}, {high}]",
        "detected": "yes" if row["detected"] else "no",
        "by region": "" if pd.isna(row["region_min"]) else spread,
        "threshold": absent if pd.isna(chance) else f"{place} (p={chance:.2f})",
    }


def _levels(rows: pd.DataFrame) -> dict[str, str]:
    """One line for a factor whose levels would bury the other effects."""
    low, high = (_sizes(rows.iloc[i])[0] for i in rows["effect"].to_numpy().argsort()[[0, -1]])
    return {
        "direction": "factor",
        "from → to": f"{short(rows['from'].iloc[0])} → {len(rows):,} levels",
        "effect": f"{low} to {high}",
        "interval": "",
        "detected": f"{rows['detected'].sum():,} of {len(rows):,}",
    }


class Summary(pd.DataFrame):
    """A DataFrame that prints compactly, with its notes. What is taken from it is a plain one."""

    def _is_intact(self) -> bool:
        return tuple(self.columns) == COLUMNS and {"notes", "verdict"} <= set(self.attrs)

    def _compact(self) -> pd.DataFrame:
        spans = self.attrs.get("spans", {})
        cells: list[dict[str, str]] = []
        names: list[Any] = []
        for name, rows in self.groupby(level=0, sort=False):
            if len(rows) > _MOST_LEVELS and (rows["direction"] == "factor").all():
                own = [_levels(rows)]
            else:
                own = [_cells(row, spans.get(name, 0)) for _, row in rows.iterrows()]
            cells, names = cells + own, names + [name] * len(own)
        table = pd.DataFrame(cells, names).fillna("")
        return table.loc[:, (table != "").any()]

    def _notes(self) -> list[str]:
        return [self.attrs["notes"], *self.attrs.get("remarks", ())]

    def __repr__(self) -> str:
        if not self._is_intact():
            return super().__repr__()
        notes = "\n".join(textwrap.fill(text, _WIDTH) for text in self._notes())
        table = self._compact().to_string() if len(self) else "The model has no covariates."
        return f"{table}\n\n{notes}\n{self.attrs['verdict']}"

    def _repr_html_(self) -> str | None:
        if not self._is_intact():
            return super()._repr_html_()
        notes, text = "<br>".join(map(html.escape, self._notes())), self.attrs["verdict"]
        table = self._compact().to_html()
        return f"{table}<p><small>{notes}</small><br><b>{html.escape(text)}</b></p>"

    def _of_one_type(self) -> pd.DataFrame:
        """A column of Arrow has one type, so one that mixes labels and numbers becomes text."""
        table = self.copy()
        for column in table.columns[table.dtypes == np.dtype(object)]:
            if len(set(map(type, table[column].dropna()))) > 1:
                table[column] = table[column].map(str, na_action="ignore")
        return table.infer_objects()

    def to_parquet(self, *args: Any, **options: Any) -> Any:
        return self._of_one_type().to_parquet(*args, **options)

    def to_feather(self, *args: Any, **options: Any) -> Any:
        return self._of_one_type().to_feather(*args, **options)

"""Maps: finding each region's label and geometry in a GeoDataFrame."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.labels import as_ids
from pymc_bsmmr.tables.spelling import match, spelling_hint

# Stands for the frame's index where a column's name is expected.
INDEX = "<index>"


def _check_is_map(frame: Any) -> None:
    import geopandas

    if not isinstance(frame, geopandas.GeoDataFrame | geopandas.GeoSeries):
        raise TypeError(
            f"The map must be a GeoDataFrame or GeoSeries, not {type(frame).__name__}. Read a file "
            "with geopandas.read_file, or make points with geopandas.points_from_xy."
        )


def _columns(frame: Any) -> dict[Hashable, Any]:
    """Return the places that labels may come from, by name."""
    columns: dict[Hashable, Any] = {INDEX: frame.index}
    columns |= {name: frame.index.get_level_values(name) for name in frame.index.names if name}
    if isinstance(frame, pd.DataFrame):
        columns |= {name: values for name, values in frame.items() if values.dtype != "geometry"}
    return columns


def id_column(ids: Any) -> Hashable | None:
    """Return the name of the column that `ids` refers to, or None if it is the labels itself."""
    if ids is None:
        return INDEX
    return None if pd.api.types.is_list_like(ids) else ids


def labels_of(frame: Any, ids: Any) -> pd.Index:
    """Return one label per row, from a column's name, a sequence, or (None) the index."""
    _check_is_map(frame)
    name, columns = id_column(ids), _columns(frame)
    if name is not None:
        if name not in columns:
            raise ValueError(
                f"The map has no column {name!r}. Pass as ids one of "
                f"{listing([column for column in columns if column != INDEX], 20)}."
            )
        ids = columns[name]
    elif (
        isinstance(ids, pd.Series)
        and not ids.index.equals(frame.index)
        and set(ids.index) == set(frame.index)
    ):
        raise ValueError(
            "ids is a Series whose rows are in another order than the map's. Pass "
            "ids.loc[frame.index] to match them by index, or ids.to_numpy() to keep their order."
        )
    by = "..." if name in (None, INDEX) else repr(name)
    labels = as_ids(
        ids,
        f"If those rows are parts of one region, merge them with frame.dissolve(by={by}); "
        "otherwise pass another column as ids.",
    )
    if len(labels) != len(frame):
        raise ValueError(
            f"There are {len(labels)} ids for a map of {len(frame)} rows. Give one label per row, "
            "or the name of a column."
        )
    return labels


def geometry_of(frame: Any, labels: pd.Index) -> Any:
    """Return the GeoSeries of `frame`, indexed by position, with no empty geometry."""
    geometry = frame.geometry.reset_index(drop=True)
    empty = ~np.isfinite(geometry.bounds.to_numpy()).all(axis=1)
    if empty.any():
        raise ValueError(
            f"{empty.sum()} region(s) have empty, missing or infinite geometry: "
            f"{listing(labels[empty])}. Give them a geometry, or drop them with "
            "frame[~(frame.geometry.is_empty | frame.geometry.isna())]."
        )
    return geometry


def _find_column(frame: Any, wanted: pd.Index) -> Hashable:
    """Return the one place in `frame` that holds all of the labels."""
    places = {
        name: pd.Index(values.to_numpy(dtype=object), dtype=object)
        for name, values in _columns(frame).items()
        if not isinstance(values, pd.MultiIndex)
    }
    rows, respelt = {}, {}
    for name, found in places.items():
        if not wanted.isin(found).all():
            codes = found.inferred_type in ("string", "integer") and found.is_unique
            if codes and ((near := match(found, wanted)) >= 0).all():
                respelt[name] = tuple(near)
        elif found.is_unique:
            rows[name] = tuple(found.get_indexer(wanted))
    if list(rows) == [INDEX] and isinstance(frame.index, pd.RangeIndex) and 0 not in wanted:
        raise ValueError(
            f"The region labels ({listing(wanted, 4)}) match only the map's row numbers, perhaps "
            "by chance. Say where they are with ids='column' or ids=frame.index."
        )
    # The codes "01", "02", ... have as good a claim to 1, 2, ... as a column of row numbers.
    for name, order in respelt.items():
        if order not in rows.values():
            hint = spelling_hint(places[name], wanted[~wanted.isin(places[name])])
            raise ValueError(
                f"The map's {'index' if name == INDEX else f'column {name!r}'} holds the region "
                f"labels in another spelling.{hint} Spell them alike, or name another column "
                "with ids=."
            )
    if len(set(rows.values())) == 1:
        return next(iter(rows))
    if rows:
        raise ValueError(
            f"The region labels are in several of the map's columns, in different rows: "
            f"{listing(rows)}. Say which with ids='column' or ids=frame.index."
        )
    text = [label for found in places.values() for label in found if isinstance(label, str)]
    hint = spelling_hint(dict.fromkeys(text), wanted[~wanted.isin(text)])
    raise ValueError(
        f"Neither the map's index nor any column holds each region label ({listing(wanted, 4)}) "
        f"once.{hint} Name the column of labels with ids= to see which differ."
    )


def rows_of(frame: Any, wanted: pd.Index, ids: Any, usual: Hashable | None = None) -> np.ndarray:
    """Return the row of `frame` for each wanted label.

    Without `ids`, the labels are looked for in the column `usual`, then in every column.
    """
    _check_is_map(frame)
    if ids is None:
        columns = _columns(frame)
        fits = usual in columns and (usual != INDEX or wanted.isin(frame.index).all())
        ids = usual if fits else _find_column(frame, wanted)
    labels = labels_of(frame, ids)
    rows = labels.get_indexer(wanted)
    if (rows < 0).any():
        absent = wanted[rows < 0]
        raise ValueError(
            f"{len(absent)} region(s) are not on the map: {listing(absent)}. The map's labels are "
            f"{listing(labels, 4)}.{spelling_hint(labels, absent)} Pass the right column as ids, "
            "or leave those regions out."
        )
    return rows

"""Which columns of a table of pairs hold the two regions, and which the weight."""

import re
import warnings
from typing import Any

from pymc_bsmmr._messages import listing
from pymc_bsmmr.tables.table import Table

# Each is matched against a name's words in lower case, joined by single spaces.
_WEIGHT = re.compile(r"(.* )?(wt|wgt|weights?)( .*)?|w( ?ij)?")
_DISTANCE = re.compile(
    r"(?!(.* )?inv)(.* )?(\w*dist|distan\w+|dists|km|kms|kilomet\w+|mi|miles?|meters?|metres?"
    r"|minutes|mins?|hours|duration|(travel|drive|driving) ?time|cost)( .*)?"
)
_ROW_NUMBER = re.compile(r"|unnamed 0|index|level 0|row( ?(id|no|nr|num\w*|names?))?|object ?id")
_IDENTIFIER = re.compile(r"((edge|pair|link) ?)?(id|no|nr)|fid|oid|gid|x|1")
_END = re.compile(
    r"(.* )?(from|to|source|src|target|origin|dest|destination|focal|neighbou?r|nbr|left|right)"
    r"( .*)?|[ijuv]|(in|near) fid|(region|node|id|area) [12abij]"
)
_NAME_THEM = "Name the two columns of labels with columns=, and any weights with weights=."


def _is(role: re.Pattern[str], name: Any) -> bool:
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)))
    return role.fullmatch(" ".join(words).lower()) is not None


def names_both_ends(names: Any) -> bool:
    """Whether two of these names say that their columns hold the two ends of a pair."""
    return sum(_is(_END, name) and len(str(name)) > 1 for name in names) == 2


def _warn(text: str) -> None:
    warnings.warn(f"{text} {_NAME_THEM}", UserWarning, stacklevel=5)


def _check_header(table: Table, ends: list[str]) -> None:
    """The header may have been read as a pair, or the first pair as a header."""
    cells = table.frame[ends].astype(str).to_numpy()
    if names_both_ends(cells[:1].ravel()) and not any(_is(_END, x) for x in set(cells[1:].flat)):
        raise ValueError(
            f"The first row of edges is {listing(cells[0])}, which looks like a header. Read the "
            "file with that line as its header, or drop the row."
        )
    if table.named and not set(ends).isdisjoint(cells.flat):
        _warn(
            f"The columns of edges are named {listing(ends)}, as regions in them are. If the file "
            "has no header, its first pair is lost: read it with header=None."
        )


def unnamed_roles(table: Table, weight: str | None, apart: bool) -> list[str]:
    """As `named_roles`, for a table that has no other columns."""
    names = list(table.frame.columns)
    if sum(not re.match(r"Unnamed: |\W*sep=", name) for name in names) < min(len(names), 2):
        raise ValueError(
            f"The columns of edges are {listing(names)}, so a title, an empty row or Excel's "
            "'sep=' line was read as the header. Skip it, as in pd.read_csv(path, skiprows=1)."
        )
    if guessed := weight is None and not apart and len(names) == 3:
        others = [name for name in names if not _is(_END, name)]
        weight = ([name for name in others if _is(_WEIGHT, name)] or others or names)[-1]
    ends = [name for name in names if name != weight]
    if len(set(ends)) != len(ends) or len(ends) != 2:
        hint = " Is the file's separator another?" if len(names) == 1 else ""
        raise ValueError(
            "edges must have two columns of labels and at most one of weights, but its columns "
            f"are {listing(names)}.{hint} Select them, as in edges[['from', 'to']]. {_NAME_THEM}"
        )
    reading = f"{listing(ends)} as the regions' labels" + f" and {weight!r} as the weight" * guessed
    unsure = guessed and table.named and not _is(_WEIGHT, weight)
    measures = [name for name in ends if _is(_WEIGHT, name) or _is(_DISTANCE, name)]
    no_weight = unsure and (_is(_DISTANCE, weight) or _is(_IDENTIFIER, weight))
    numbered = unsure and any(_is(_ROW_NUMBER, name) for name in names)
    if no_weight or numbered or not all(_is(_END, name) for name in measures):
        raise ValueError(
            f"The columns of edges ({listing(names)}) do not look like two labels and a weight, "
            f"which is larger for closer neighbours. It would read {reading}. {_NAME_THEM}"
        )
    _check_header(table, ends)
    if unsure:
        _warn(f"from_edges reads {reading}, by their places alone.")
    return ends if weight is None else [*ends, weight]


def named_roles(names: list[str], columns: Any, weight: str | None, apart: bool) -> list[str]:
    """Return the user's two columns of labels, and then that of the weights if there is one."""
    ends = [] if isinstance(columns, str) else list(map(str, columns))
    if len(ends) != 2 or len({*ends, weight}) != 3:
        raise ValueError(
            f"columns must name two columns of labels, other than the weights, not {columns!r}."
        )
    if weight is not None or apart:
        return ends if weight is None else [*ends, weight]
    weights = [name for name in names if name not in ends and _is(_WEIGHT, name)]
    if len(weights) > 1:
        raise ValueError(f"edges has the weights {listing(weights)}. Name one with weights=.")
    return ends + weights

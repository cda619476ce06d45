"""Which columns of a table of pairs hold the two regions, and which the weight."""

import re
import warnings
from typing import Any

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.tables import Table

# Each is matched against a name's words in lower case, joined by single spaces.
_WEIGHT = re.compile(r"(.* )?(wt|wgt|weights?)( .*)?|w( ?ij)?")
_DISTANCE = re.compile(
    r"(?!(.* )?inv)(.* )?(\w*dist|distan\w+|dists|km|kms|kilomet\w+|mi|miles?|meters?|metres?"
    r"|minutes|mins?|hours|duration|(travel|drive|driving) ?time|cost)( .*)?"
)
_ROW_NUMBER = re.compile(
    r"|unnamed 0|index|level 0|row( ?(id|no|nr|num|number|names?))?|object ?id"
)
_IDENTIFIER = re.compile(r"((edge|pair|link) ?)?(id|no|nr)|fid|oid|gid|x|1")
_END = re.compile(
    r"(.* )?(from|to|source|src|target|origin|dest|destination|focal|neighbou?r|nbr|left|right)"
    r"( .*)?|[ijuv]|(in|near) fid|(region|node|id|area) [12abij]"
)
_NAME_THEM = "Name the two columns of labels with columns=, and any weights with weights=."


def _is(role: re.Pattern[str], name: str) -> bool:
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return role.fullmatch(" ".join(words).lower()) is not None


def _is_measure(name: str) -> bool:
    return (_is(_WEIGHT, name) or _is(_DISTANCE, name)) and not _is(_END, name)


def _warn(text: str) -> None:
    warnings.warn(text, UserWarning, stacklevel=5)


def _check_header(table: Table) -> None:
    """Refuse a file whose first line, which is no header, was read as one."""
    names = list(table.frame.columns)
    if any(re.match(r"\W*sep=", name, re.IGNORECASE) for name in names):
        raise ValueError(
            f"The columns of edges are {listing(names)}: the file begins with Excel's 'sep=' line, "
            "which was read as its header. Read it with pd.read_csv(path, skiprows=1)."
        )
    if sum(not re.fullmatch(r"Unnamed: \d+", name) for name in names) < min(len(names), 2):
        raise ValueError(
            f"The columns of edges are {listing(names)}, so a title or an empty row was read as "
            "the header. Skip it, as in pd.read_csv(path, skiprows=1)."
        )


def _check_first_row(table: Table, ends: list[int]) -> None:
    """The header may have been read as a pair, or the first pair as a header."""
    labels = table.frame.iloc[:, ends].astype(str)
    if len(labels) > 1 and all(_is(_END, x) and len(x) > 1 for x in map(str, labels.iloc[0])):
        rest = set(labels.iloc[1:].to_numpy().ravel())
        if rest.isdisjoint(labels.iloc[0]) and not any(_is(_END, str(x)) for x in rest):
            raise ValueError(
                f"The first row of edges is {listing(labels.iloc[0])}, which looks like a header. "
                "Read the file with that line as its header, or drop the row."
            )
    if table.named and labels.isin(list(labels.columns)).any(axis=None):
        _warn(
            f"The columns of edges are named {listing(labels.columns)}, as regions in them are. If "
            "the file has no header, its first pair is lost: read it with header=None. Otherwise "
            "name the columns of labels with columns=."
        )


def _place(table: Table, name: Any) -> int:
    names = list(table.frame.columns)
    if names.count(str(name)) != 1:
        has = "no column" if str(name) not in names else "several columns named"
        raise ValueError(f"edges has {has} {name!r}. Its columns are {listing(names)}.")
    return names.index(str(name))


def _guess_weight(names: list[str]) -> int:
    """Of three columns, the one that is left by the two of labels."""
    for role in (_WEIGHT, _DISTANCE):
        if found := [j for j, name in enumerate(names) if _is(role, name) and _is_measure(name)]:
            return found[-1]
    others = [j for j, name in enumerate(names) if not _is(_END, name)]
    return others[0] if len(others) == 1 else 2


def find_roles(
    table: Table, columns: Any, weight: Any, weights_apart: bool
) -> tuple[list[int], int | None]:
    """Return the places of the two columns of labels, and of the weights if there are any.

    `columns` and `weight` are the user's names for them, or None.
    """
    _check_header(table)
    names = list(table.frame.columns)
    place = None if weight is None else _place(table, weight)
    if columns is not None:
        ends = [] if isinstance(columns, str) else [_place(table, name) for name in columns]
        if len(ends) != 2 or len({*ends, place}) != 3:
            raise ValueError(
                f"columns must name two columns of labels, other than the weights, not {columns!r}."
            )
        weighty = [j for j, name in enumerate(names) if j not in ends and _is(_WEIGHT, name)]
        if place is None and not weights_apart and len(weighty) > 1:
            raise ValueError(
                f"edges has several columns of weights: {listing(names[j] for j in weighty)}. "
                "Name one with weights=."
            )
        return ends, weighty[0] if place is None and not weights_apart and weighty else place
    guessed = place is None and not weights_apart and len(names) == 3
    place = _guess_weight(names) if guessed else place
    ends = [j for j in range(len(names)) if j != place]
    if len(ends) != 2:
        hint = " Is the file's separator another?" if len(names) == 1 else ""
        raise ValueError(
            "edges must have two columns of labels and at most one of weights, but its columns "
            f"are {listing(names)}.{hint} Select them, as in edges[['from', 'to']], or name them "
            "with columns= and weights=."
        )
    labels = [names[j] for j in ends]
    reading = f"{listing(labels)} as the regions' labels"
    reading += "" if place is None else f" and {names[place]!r} as the weight"
    numbered = any(_is(_ROW_NUMBER, name) for name in labels)
    wrong = any(map(_is_measure, labels))
    doubtful = numbered and not any(_is(_END, name) for name in labels)
    if guessed and place is not None and table.named and not _is(_WEIGHT, names[place]):
        others = (_DISTANCE, _ROW_NUMBER, _IDENTIFIER, _END)
        wrong |= numbered or any(_is(role, names[place]) for role in others)
        doubtful = True
    if wrong and table.labels is not None:
        raise ValueError(
            f"The columns of edges ({listing(names)}) do not look like two labels and a weight, "
            f"which is larger for closer neighbours. It would read {reading}. {_NAME_THEM}"
        )
    _check_first_row(table, ends)
    if doubtful:
        _warn(f"from_edges reads {reading}, by their places alone. {_NAME_THEM}")
    return ends, place


def names_both_ends(names: Any) -> bool:
    """Whether two of these names say that their columns hold the two ends of a pair."""
    return sum(_is(_END, str(name)) and len(str(name)) > 1 for name in names) == 2

"""Labels that differ only in how they are written."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from pymc_bsmmr._messages import listing

# Spreadsheets write 6001 as 6001.0, and R writes 100000 as 1e+05.
_NUMBER = re.compile(r"[0-9]{1,99}(\.0*|(\.[0-9]{1,20})?e\+[0-9]{2})?")
_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1b\x7f\u00ad\u200b\u200e\u200f\u2060\ufeff]")
# Accents, and marks that only part words. Those in "A-", "1.5" and "(1, 11)" mean something.
_ORNAMENT = re.compile(
    r"""[\u0300-\u036f'’"]|(?<=[^\d\s.,;_])[\s.,;_]+|[\s.,;_]+(?![\d\s.,;_])"""
    r"|(?<=.)-(?=\s*[^\W\d])"
)


def tidy(label: Any) -> str:
    """Return a label without what cannot be seen: type, spare spaces and Unicode form."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", str(label))).split())


def loose(label: Any) -> str:
    """Also drop what else files change: case and leading zeros."""
    text = unicodedata.normalize("NFKC", tidy(label)).casefold()
    if _NUMBER.fullmatch(text) and (number := Decimal(text)) == int(number):
        return str(int(number))
    return text


def bare(label: Any) -> str:
    """Also drop what people vary, as in "St. Gallen" or "Zürich". Such labels may be two things."""
    text = loose(re.sub(r"^b'(.*)'$", r"\1", str(label)))  # netCDF gives text back as bytes
    text = _ORNAMENT.sub("", unicodedata.normalize("NFKD", text))
    return re.sub(r"(?<=[^\W\d])0+(?=\d)", "", text) or loose(label)


def _skeleton(label: Any) -> str:
    """Keep only letters and digits, without leading zeros: enough for a hint, and no more."""
    text = ":".join(map(loose, str(label).split(":")))
    text = re.sub(r"(?<![0-9])0+(?=[0-9])", "", unicodedata.normalize("NFKD", text))
    return "".join(filter(str.isalnum, text)) or text


def spelling_hint(ids: Iterable[Any], unknown: Iterable[Any]) -> str:
    """Return a sentence on an unknown label that nearly matches one of `ids`, or nothing."""
    ids, unknown = list(ids), list(unknown)
    for key in (loose, _skeleton):
        known = {key(label): label for label in ids}
        for label in unknown:
            if (twin := known.get(key(label))) is not None:
                return f" {listing([label])} looks like {listing([twin])}: {_advice(label, twin)}."
    return ""


def _advice(label: Any, twin: Any) -> str:
    composed = {unicodedata.normalize("NFC", str(text)) for text in (label, twin)}
    if len(composed) == 1 and str(label) != str(twin):
        return "their accents are encoded differently, which .str.normalize('NFC') mends"
    return "check the type (text or integer), leading zeros, case, accents, punctuation and spaces"


def match(ids: Iterable[Any], labels: Iterable[Any]) -> np.ndarray:
    """Return the position in `ids` of each label, or -1.

    A label with no exact match takes the one id, if it is the only one, that is spelt nearly so.
    """
    exact, near = {}, defaultdict(list)
    for position, label in enumerate(ids):
        exact[str(label)] = position
        near[loose(label)].append(position)
    only = {text: positions[0] for text, positions in near.items() if len(positions) == 1}
    found = [
        exact[text] if text in exact else only.get(loose(text), -1) for text in map(str, labels)
    ]
    return np.array(found, dtype=np.int64)


def reordering(ids: Any, labels: Any) -> np.ndarray | None:
    """Return the position in `ids` of each label, if both name the same regions once each."""
    order = match(ids, labels)
    return order if np.array_equal(np.sort(order), np.arange(len(ids))) else None


def twins_hint(labels: Iterable[Any], key: Callable[[Any], str] = bare) -> str:
    """Return a sentence on two of these distinct labels that differ only in spelling, if any do."""
    seen: dict[str, Any] = {}
    for label in labels:
        if (text := key(label)) in seen:
            return spelling_hint([seen[text]], [label])
        seen[text] = label
    return ""


def in_number_order(labels: Sequence[str]) -> list[str]:
    """Text sorted by the numbers in it, so that "week 9" comes before "week 10"."""

    def key(label: str) -> list[Any]:
        parts = re.split(r"((?:^-)?[0-9]+(?:\.[0-9]+)?)", label)
        return [float(part) if i % 2 else part for i, part in enumerate(parts)]

    return sorted(labels, key=key)


def sorted_as_text(labels: Sequence[Any]) -> bool:
    """Whether the labels are in the order of the alphabet, against the numbers in them."""
    labels = list(labels)
    text = all(isinstance(label, str) for label in labels)
    return text and labels == sorted(labels) != in_number_order(labels)

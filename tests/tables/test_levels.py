"""Labels that are one level, labels that are two, and text that is no label at all."""

import numpy as np
import pandas as pd
import pytest

import pymc_bsmmr as bs
from pymc_bsmmr.tables.coding import Coding

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
UNSEEN = [("Bern", "Bern "), ("Zürich", "Zu\u0308rich"), ("a b", "a\u00a0b"), (7, "7")]
RESPELT = [
    ("Bern", "BERN"),
    ("Bern", "Bern."),
    ("Zürich", "Zurich"),
    ("St. Gallen", "St Gallen"),
    ("Aix-en-Provence", "Aix en Provence"),
    ("01002", 1002),
    (1002, "1002.0"),
    ("S01", "S1"),
]
DISTINCT = ["A", "A+", "A-", "1.5", "15", "-15", "1-5", "<15", "1.05", "?", ".", "か", "が"]
DISTINCT += ["(1, 11)", "(11, 1)", "1_11", "11_1"]


def factor(labels, takes_new=False):
    return Coding.of_labels(pd.Series(labels), "g", takes_new)


@pytest.mark.parametrize("pair", UNSEEN)
def test_labels_that_look_the_same_are_refused(pair):
    with pytest.raises(ValueError, match="one label in two spellings"):
        factor(pair)


@pytest.mark.parametrize("pair", RESPELT)
def test_labels_that_may_be_the_same_are_announced(pair):
    with pytest.warns(UserWarning, match="differ only in spelling.*looks like"):
        assert len(factor(pair).categories) == 2


@pytest.mark.parametrize(("known", "other"), UNSEEN + RESPELT)
def test_another_spelling_is_neither_a_new_group_nor_a_new_region(known, other):
    with pytest.raises(ValueError, match=r"unknown categories.*looks like"):
        factor([known], takes_new=True).encode([other])
    with pytest.raises(ValueError, match="differ only in spelling"):
        bs.RegionGraph.from_edges([(known, "p"), (other, "q")])


def test_text_is_no_new_group_beside_its_bytes():
    with pytest.raises(ValueError, match="unknown categories"):
        factor([b"Bern"], takes_new=True).encode(["Bern"])


def test_signs_that_mean_something_keep_labels_apart():
    assert sorted(factor(DISTINCT).categories) == sorted(DISTINCT)
    assert len(set(factor(["A", "15"], takes_new=True).encode(DISTINCT))) == len(DISTINCT)
    assert len(bs.RegionGraph.from_edges([("hub", label) for label in DISTINCT])) == 18


@pytest.mark.parametrize("fitted_as", [np.float32, np.float64])
@pytest.mark.parametrize("given_as", [np.float32, np.float64])
def test_a_level_is_found_in_either_precision(fitted_as, given_as):
    doses = [0.1, 0.2, 0.7]
    ordered = Coding.of(pd.Categorical(fitted_as(doses), ordered=True), "g")
    for coding in (factor(fitted_as(doses)), factor(fitted_as(doses), True), ordered):
        assert coding.encode(given_as([0.7, 0.1])) == pytest.approx([0.7, 0.1])
    assert factor(fitted_as(doses)).categories == tuple(doses)
    with pytest.raises(ValueError, match="unknown categories"):
        factor(fitted_as(doses)).encode([0.100001])


NUMBERS = [f"{k / 4}" for k in range(20)] * 2


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (["?", *NUMBERS], r"'\?' in 1 row\(s\): 0 "),
        ([*map(float, NUMBERS), "<0.1"], r"'<0.1' in 1 row\(s\): 40 "),
        (pd.Categorical(["n/a", *NUMBERS]), "'n/a' in 1 row"),
        ([text.replace(".", ",") for text in NUMBERS], "pd.to_numeric"),
        ([f"{text}%" for text in NUMBERS], "pd.to_numeric"),
        ([f"2020-01-{day:02}" for day in range(1, 21)] * 2, "pd.to_datetime"),
    ],
)
def test_numbers_as_text_are_a_factor_only_on_request(column, words, coded):
    for terms in ("x", "rising(x)"):
        with pytest.raises(ValueError, match=words):
            coded(terms, {"x": column})
    assert len(coded("C(x)", {"x": column})[1][0].categories) == len(set(column))


def test_text_that_may_be_codes_is_a_factor(coded):
    for labels in (["2019", "2020"], ["0-17", "18-64", "65+"], [f"{k:03}" for k in range(20)]):
        assert coded("x", {"x": labels * 2})[1][0].categories == tuple(labels)
    for labels in (["1", "2", "3", "?"], [str(k) for k in range(20)]):
        with pytest.warns(UserWarning, match=r"write C\(x\)"):
            coded("x", {"x": labels * 2})


@pytest.mark.parametrize("rows", [{"x": [1.0]}, {"x": [1.0], "shop": [None]}])
def test_rows_without_their_group_are_told_how_to_have_a_new_one(rows, fitted):
    data = {"x": [1.0, 2, 4, 3], "shop": list("abab"), "y": [0.0, 1, 3, 2]}
    fit = fitted(bs.regression(formula := "y ~ x + group(shop)", data))
    for ask in (
        lambda: bs.predict(fit, "eta", rows),
        lambda: bs.contrast(fit, "eta", {"x": (1, 2)}, X=rows),
        lambda: bs.regression(formula, rows, like=fit),
    ):
        with pytest.raises(ValueError, match="for a new 'shop', give it a label"):
            ask()


@pytest.mark.parametrize("unseen", ["\x00", "\x1a", "\u200b"])
def test_a_character_that_cannot_be_seen_makes_no_new_label(unseen):
    edges = [("Bern", "Uri"), ("Zug", f"Bern{unseen}")]
    data = {"y": [1, 2, 3, 4], "g": ["a", f"a{unseen}", "b", "b"]}
    if unseen == "\x00" and pd.__version__.startswith("2."):  # which ends a label there
        assert list(bs.RegionGraph.from_edges(edges).ids) == ["Bern", "Uri", "Zug"]
        record = bs.regression("y ~ g", data)["eta_rows"].get_value()
        assert record[:, 1].tolist() == [0, 0, 1, 1]
        return
    with pytest.raises(ValueError, match="differ only in spelling"):
        bs.RegionGraph.from_edges(edges)
    with pytest.raises(ValueError, match="two spellings"):
        bs.regression("y ~ g", data)


@pytest.mark.parametrize("odd", ["−1.5", "1,200.5", "12 %"])
def test_a_number_that_pandas_cannot_read_is_named(odd):
    with pytest.raises(ValueError, match=f"such as '{odd}' must"):
        bs.regression("y ~ rising(x)", {"y": range(5), "x": ["1", "2.5", "3", "4", odd]})

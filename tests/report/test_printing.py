"""What `summary` and the other tables say is true, for every course and at every scale."""

import re

import numpy as np
import pandas as pd
import pytest
from answers.traces import FormulaSpec, of_formula, of_steps

import pymc_bsmmr as bs
from pymc_bsmmr.traces.groups import field_name

RNG = np.random.default_rng(0)
SIZES = RNG.normal(1, 0.02, 40)
UNIT = np.linspace(0, 1, 201)


def line(x=UNIT, slope=1.0, level=0.0, sizes=SIZES, **settings):
    return of_formula(lambda X, k, s: level + slope * s * X[0], {"a": x}, sizes=sizes, **settings)


@pytest.fixture(scope="module")
def mixed():
    """A valley with missing values and a jump at 24, a factor, and an offset."""
    X = pd.DataFrame({"t": RNG.uniform(0, 30, 600), "people": RNG.uniform(1, 2, 600)})
    X["fuel"] = RNG.choice(["coal", "gas", "oil"], 600)
    X.loc[::7, "t"] = np.nan

    def levels(X, k, size):
        valley = np.nan_to_num(0.05 * np.abs(X[0] - 12 - k) + (X[0] > 24), nan=0.3)
        return size * (valley + np.array([0, 2, -1])[X[2].astype(int)]) + np.log(X[1])

    return of_formula(
        levels,
        X,
        np.arange(600) % 2,
        sizes=SIZES,
        courses=("valley", "offset", "factor"),
        link="log",
        response_name="deaths",
        remarks=("Three rows were dropped.",),
    )


def test_an_effect_that_regions_share_is_printed_as_alike(mixed):
    lines = repr(bs.summary(mixed)).splitlines()
    assert ["alike" in line for line in lines[1:5]] == [False, False, True, True]


def test_a_summary_of_a_valley_a_factor_and_an_offset(mixed):
    table = bs.summary(mixed)
    assert table.index.tolist() == ["t", "t", "fuel", "fuel"] and table["detected"].all()
    assert table.loc["fuel", ["from", "to"]].to_numpy().tolist() == [
        ["coal", "gas"],
        ["coal", "oil"],
    ]
    assert table.loc["t", "to"].iloc[0] == pytest.approx(12.5, abs=0.01)
    assert table["threshold"].tolist() == pytest.approx(
        [np.nan, 24, np.nan, np.nan], 1e-3, nan_ok=True
    )
    for name, row in table.iterrows():
        draws = bs.contrast(mixed, "lam", {name: (row["from"], row["to"])})
        assert row["effect"] == pytest.approx(draws.mean().item())
    assert "log of expected deaths" in repr(table)
    assert "\nThree rows were dropped.\n" in repr(table) and "Three rows" in table._repr_html_()


def test_the_other_tables_of_that_fit(mixed):
    assert bs.inclusion(mixed, "lam").to_dict("list") == {"t": [1, 1], "fuel": [1, 1]}
    found = bs.thresholds(mixed, "lam")
    assert found["t"].tolist() == pytest.approx([24, 24], abs=0.01)
    rates = bs.partial_dependence(mixed, "lam", "fuel", reference="coal", ratio=True)
    np.testing.assert_allclose(rates[0], np.exp(np.outer(SIZES, [0, 2, -1])))
    assert np.isfinite(bs.partial_dependence(mixed, "lam", "t")["value"]).all()
    with pytest.raises(ValueError, match="is a factor"):
        bs.turning_point(mixed, "lam", "fuel")
    with pytest.raises(ValueError, match="Its levels are 'coal', 'gas', 'oil'"):
        bs.partial_dependence(mixed, "lam", "fuel", reference="wood")


def test_a_summary_of_labels_and_numbers_can_be_saved(mixed, tmp_path):
    table = bs.summary(mixed)
    table.to_parquet(tmp_path / "table")
    saved = pd.read_parquet(tmp_path / "table")
    assert saved["to"].tolist() == list(map(str, table["to"]))
    assert saved["effect"].tolist() == table["effect"].tolist()


@pytest.mark.parametrize(
    ("sizes", "direction", "detected"),
    [
        (np.abs(RNG.normal(0, 1, 400)), 1, False),
        (RNG.gamma(3, 1, 400), 1, False),
        (RNG.normal(0.32, 0.09, 400), 1, True),
        (RNG.normal(2.1, 1, 400), 0, True),
        (RNG.normal(1, 1, 400), 0, False),
    ],
)
def test_an_effect_that_cannot_be_told_from_none(sizes, direction, detected):
    table = bs.summary(line(sizes=sizes, directions=(direction,)))
    assert table.loc["a", "detected"] == detected
    assert ("cannot be told from none" in repr(table).replace("\n", " ")) != detected


def test_a_season_that_ends_where_it_began_is_not_called_flat():
    rows = {"week": UNIT}
    idata = of_formula(lambda X, k, s: s * np.cos(2 * np.pi * X[0]), rows, directions=(0,))
    assert bs.summary(idata).attrs["notes"].endswith("for 'week': the curve is not flat.")


@pytest.mark.parametrize("slope", [1e-8, 1, 1e12])
def test_effects_print_with_three_digits_at_any_scale(slope):
    table = bs.summary(line(slope=slope))
    printed = re.search(r"(\S+) +\[(\S+), (\S+)\]", repr(table)).groups()
    expected = table.loc["a", "effect":"effect_high"].tolist()
    assert list(map(float, printed)) == pytest.approx(expected, rel=0.005, abs=0)


def test_a_narrow_range_prints_with_the_digits_that_it_needs():
    idata = line(51.46 + 0.08 * UNIT**1.1)
    ends = re.search(r"(\S+) → (\d\S+)", repr(bs.summary(idata))).groups()
    assert ends == ("51.463", "51.536")
    title = bs.contrast(idata, "lam", {"a": (51.47, 51.5201234)}).attrs["title"]
    assert title == "from a = 51.47 to a = 51.52"
    assert bs.probe_values(line(1e9 + UNIT), "lam", per_region=20).sizes["probe"] == 20


def test_a_high_level_hides_no_effect():
    assert bs.inclusion(line(level=1e9), "lam").to_numpy().tolist() == [[1]]


@pytest.mark.parametrize("edge", [7, 7.43, 7.999])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_whole_number_has_a_whole_threshold(edge, sign):
    rows = {"a": sign * np.arange(100)}
    idata = of_formula(lambda X, k, s: s * (sign * X[0] > edge), rows, directions=(sign,))
    assert bs.thresholds(idata, "lam")[["a", "a_low", "a_high"]].to_numpy().tolist() == [
        [8 * sign] * 3
    ]


def test_a_grid_covers_the_few_rows_that_do_not_tie():
    depth = np.r_[np.zeros(3964), np.linspace(1, 10, 36)]
    values = bs.partial_dependence(line(depth), "lam", "a")["value"].to_numpy()
    assert len(values) >= 20 and (values[0], values[-1]) == (0, 10)


def test_a_constant_response_is_no_information():
    idata = line(sizes=RNG.normal(1, 0.1, 400), observed=np.zeros(len(UNIT), int))
    assert bs.summary(idata).attrs["verdict"].startswith("No information in the data")
    with pytest.warns(UserWarning, match="'y' is 0 in every row"):
        assert bs.diagnose(idata)["problems"].tolist() == ["no information in the data"]


def test_a_fields_own_level_is_not_added_twice(monkeypatch):
    idata = line()
    level = idata["posterior"]["lam_size"].rename("lam_level")
    idata["posterior"]["lam_level"] = idata["posterior"]["lam_intercept"] = level
    added = bs.predict(idata, "lam", [0.5], intercept="lam_level")  # the user's own, so far
    np.testing.assert_allclose(added[..., 0], 1.5 * level)
    monkeypatch.setattr(FormulaSpec, "variables", ["level"])
    for own in ("lam_intercept", level):
        with pytest.raises(ValueError, match="count twice"):
            bs.predict(idata, "lam", [0.5], intercept=own)
    removed = bs.predict(idata, "lam", [0.5], intercept=-level)
    np.testing.assert_allclose(removed[..., 0], -0.5 * level)


def test_a_name_is_needed_only_among_several_fields():
    idata = of_steps([[[(0.5, 1.0)]]], m=1, amplitude=[[1, 2]])  # its shared function is no rival
    assert field_name(idata, None) == "lam"
    for part in ("spec", "rows"):
        idata["constant_data"][f"other_{part}"] = idata["constant_data"][f"lam_{part}"]
    with pytest.raises(ValueError, match=r"'lam', 'other'\. Pass one of them as `name`"):
        bs.summary(idata)

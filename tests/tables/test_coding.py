"""The codings that only a formula makes: factors, and columns with gaps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.tables.columns import Columns


@pytest.mark.parametrize(
    ("column", "levels", "unseen"),
    [
        (["NA", "01", None, "1"], ("01", "1", "NA"), 1),
        ([2017, np.nan, 2015], (2015, 2017), 2016),
        (pd.Categorical(["a", "z"], ["z", "unused", "a"]), ("z", "a"), "unused"),
        (pd.to_datetime(["2020-02-01", "2020-01-01"]), ("2020-01-01", "2020-02-01"), "2020-03-01"),
    ],
)
def test_a_factor_has_only_the_levels_of_its_rows(column, levels, unseen):
    coding = Coding.of_labels(pd.Series(column), "g", takes_new=False)
    assert repr(coding.categories) == repr(levels)
    assert tuple(coding.decode(coding.encode(list(levels)))) == levels
    assert np.isnan(coding.numbers(pd.Series(column))).sum() == pd.isna(column).sum()
    with pytest.raises(ValueError, match="unknown categories"):
        coding.encode([unseen])


def test_a_new_label_always_gets_the_same_number():
    coding = Coding.of_labels(pd.Series([3, 7]), "g", takes_new=True)
    first, second = coding.encode([8, 7, 9]), coding.encode([9.0, 8.0])
    assert first[1] == 7 and first[0] == second[1] != second[0] == first[2]
    with pytest.raises(ValueError, match="unknown categories"):
        coding.encode(["7"])


def test_only_a_column_that_takes_gaps_may_have_them():
    frame, plain = pd.DataFrame({"x": [1, np.nan]}), Coding()
    gappy = replace(plain, takes_missing=True)
    assert np.isnan(Columns.of(frame, ["x"]).matrix([gappy])[1, 0])
    for table, coding in ((frame, plain), (frame.fillna(np.inf), gappy)):
        with pytest.raises(ValueError, match=r"1 row\(s\): 1 "):
            Columns.of(table, ["x"]).matrix([coding])

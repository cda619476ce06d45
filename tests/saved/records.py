"""Answers as JSON holds them, and their comparison."""

import numpy as np
import pandas as pd


def plain(answer):
    if isinstance(answer, pd.DataFrame):
        return {
            str(key): column.tolist() if column.dtype.kind in "fib" else list(map(str, column))
            for key, column in answer.reset_index().items()
        }
    return answer if isinstance(answer, str | list) else np.asarray(answer).tolist()


def assert_same(found, expected, where):
    if isinstance(expected, dict):
        assert list(found) == list(expected), where
        for key in expected:
            assert_same(found[key], expected[key], f"{where}: {key}")
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11, err_msg=where)
    else:
        assert found == expected, where

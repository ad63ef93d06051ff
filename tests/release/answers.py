"""When two sets of answers are the same, up to rounding."""

import numpy as np
import pandas as pd

# Trees hold their leaves as float32, and the order of a sum of them decides its seventh digit.
# The numbers here are of order 1, so the absolute tolerance is for those that nearly cancel.
ROUNDING = {"rtol": 1e-5, "atol": 1e-5}


def assert_same(now, then, where="the answers"):
    """Every earlier answer is unchanged. There may be new ones, and new columns in a table."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{key!r} is gone from {where}."
            assert_same(now[key], value, f"{where}[{key!r}]")
    elif isinstance(then, pd.DataFrame):
        pd.testing.assert_frame_equal(now[then.columns], then, **ROUNDING, obj=where)
        assert_same(now.attrs, then.attrs, f"{where}.attrs")
    else:
        assert np.shape(now) == np.shape(then), where
        if np.asarray(then).dtype.kind == "f":
            np.testing.assert_allclose(now, then, **ROUNDING, err_msg=where)
        else:
            np.testing.assert_array_equal(now, then, err_msg=where)


def as_json(answers):
    """The answers as lists and dictionaries, which any version of numpy and pandas can compare."""
    if isinstance(answers, pd.DataFrame):
        answers = {"index": answers.index.to_flat_index(), **dict(answers.items())}
    if isinstance(answers, dict):
        return {str(key): as_json(value) for key, value in answers.items()}
    values = np.asarray(answers)
    if values.dtype.kind in "biuf":
        return values.tolist()
    return [as_text(value) for value in values.ravel()]


def as_text(value):
    if isinstance(value, tuple):
        return ", ".join(map(as_text, value))
    return "" if pd.isna(value) else f"{value:.4g}" if isinstance(value, float) else str(value)

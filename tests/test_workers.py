"""A trained quantile forest reaches other processes, though it refuses read-only arrays."""

import joblib
import pandas as pd
import pytest

from uicp.experiments import Scale, protocol, reproduce

pytest.importorskip("quantile_forest")


@pytest.mark.slow
def test_an_experiment_hands_its_forest_to_workers(monkeypatch, tmp_path):
    monkeypatch.setitem(protocol._TREES, ("synthetic_undercover", "quantile"), "quantile_forest")
    scale = Scale("tiny", 2, 2000, n_trees=3)
    options = {"datasets": ["synthetic_undercover"], "cache_dir": tmp_path, "progress": False}
    alone = reproduce("constant_weight_error", scale, **options)
    with joblib.parallel_config(n_jobs=2, max_nbytes=100):  # as if the forest were large
        pd.testing.assert_frame_equal(reproduce("constant_weight_error", scale, **options), alone)

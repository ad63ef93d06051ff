"""A stored model carries its format number, and a newer one is refused."""

import copy
import pickle

import pytest

from uicp import ConformalClassifier, ConformalRegressor
from uicp import storage as state
from uicp.causal import ConformalEffect
from uicp.models.forests import QuantileForest
from uicp.models.trees import QuantileBooster

KINDS = [ConformalRegressor, ConformalClassifier, ConformalEffect, QuantileBooster, QuantileForest]


class Future:
    """Stands for a class that only a later release has."""


@pytest.mark.parametrize("kind", KINDS)
def test_a_newer_format_says_to_upgrade_before_its_classes_are_missed(kind, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(state, "FORMAT", state.FORMAT + 1)
        stored = pickle.dumps(kind(random_state=Future()))
    monkeypatch.delitem(globals(), "Future")
    with pytest.raises(ValueError, match=rf"format {state.FORMAT + 1}.*Upgrade uicp"):
        pickle.loads(stored)


@pytest.mark.parametrize("kind", KINDS)
def test_the_number_is_stored_but_is_no_attribute(kind):
    model = kind(random_state=3)
    assert model.__getstate__()["_format"] == state.FORMAT
    for twin in (pickle.loads(pickle.dumps(model)), copy.copy(model), copy.deepcopy(model)):
        assert vars(twin) == vars(model)

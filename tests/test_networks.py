"""The networks against plain PyTorch, against each other, and against bad input."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator
from torch.nn import functional

from uicp.models import _stacking as _stack
from uicp.models import fast_products
from uicp.models.networks import CorruptionNetwork, MeanNetwork, QuantileNetwork, fit_stacked

KINDS = [QuantileNetwork, MeanNetwork, CorruptionNetwork]
FAST = {"hidden_layer_sizes": (16,), "learning_rate": 0.02, "max_epochs": 15}


def make_data(kind, n=300, width=3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, width))
    y = X[:, 0] + rng.normal(size=n)
    return 5 + 3 * X, y > 0.5 if kind is CorruptionNetwork else 100 + 10 * y


def parameters(network):
    return np.concatenate([a.ravel() for a in network.coefs_ + network.intercepts_])


def assert_same(a, b):
    np.testing.assert_array_equal(parameters(a), parameters(b))
    np.testing.assert_array_equal(a.validation_losses_, b.validation_losses_)


def plain_loop(network, X, y, X_val, y_val):
    """Train with autograd and torch.optim.Adam, on the draws that the network's seed gives."""
    kind, rng = type(network), np.random.default_rng(network.random_state)
    X, X_val = (torch.tensor((a - X.mean(0)) / X.std(0)).float() for a in (X, X_val))
    centre, scale = (0, 1) if kind is CorruptionNetwork else (y.mean(), y.std())
    y, y_val = (torch.tensor((a - centre) / scale).float()[:, None] for a in (y, y_val))
    widths = (X.shape[1], *network.hidden_layer_sizes, 2 if kind is QuantileNetwork else 1)
    layers = torch.nn.ModuleList(torch.nn.Linear(a, b) for a, b in pairwise(widths))
    for layer, (W, b) in zip(layers, _stack.initial_layers(widths, rng), strict=True):
        layer.weight.data, layer.bias.data = torch.tensor(W), torch.tensor(b[:, 0])
    optimiser = torch.optim.Adam(layers.parameters(), lr=network.learning_rate)
    windows = _stack.dropout_windows(network.dropout, network.batch_size, torch.device("cpu"))

    def loss(h, labels, offsets=None):
        for i, layer in enumerate(layers[:-1]):
            h = functional.leaky_relu(layer(h))
            if offsets is not None:
                h = h * windows[offsets.split(widths[1:-1])[i], : len(h)].T
        f = layers[-1](h)
        if kind is QuantileNetwork:
            levels = torch.tensor(network.quantiles)
            return torch.maximum(levels * (labels - f), (levels - 1) * (labels - f)).mean()
        if kind is MeanNetwork:
            return functional.mse_loss(f, labels)
        return functional.binary_cross_entropy_with_logits(f, labels)

    losses, history = [], []
    for _ in range(network.n_epochs_):
        batches = torch.tensor(rng.permutation(len(y))).split(network.batch_size)
        offsets = [None] * len(batches)
        if network.dropout:
            shape = len(batches), sum(widths[1:-1])
            offsets = torch.tensor(rng.integers(_stack.RING, size=shape, dtype=np.int32))
        for rows, offset in zip(batches, offsets, strict=True):
            optimiser.zero_grad()
            loss(X[rows], y[rows], offset).backward()
            optimiser.step()
        losses.append(loss(X_val, y_val).item())
        tensors = [layer.weight.T for layer in layers] + [layer.bias for layer in layers]
        history.append(torch.cat([t.detach().flatten() for t in tensors]).numpy())
    return losses, history[np.argmin(losses)]


@pytest.mark.slow
@pytest.mark.parametrize("dropout", [0, 0.1])
@pytest.mark.parametrize("kind", KINDS)
def test_a_stack_follows_a_plain_torch_loop(kind, dropout):
    """With 100 rows an epoch is one step, so every step's loss is compared."""
    width = 1 if kind is CorruptionNetwork else 3
    data = [make_data(kind, n, width, seed=n) for n in (100, 256, 300)]
    validation = make_data(kind, 1100, width)
    networks = [
        kind(dropout=dropout, learning_rate=1e-3, max_epochs=epochs, random_state=epochs)
        for epochs in (8, 2, 5)
    ]
    fit_stacked(networks, *zip(*data, strict=True), validations=[validation] * 3)
    for network, rows in zip(networks, data, strict=True):
        losses, best = plain_loop(network, *rows, *validation)
        np.testing.assert_allclose(network.validation_losses_, losses, rtol=1e-5)
        np.testing.assert_allclose(parameters(network), best, atol=2e-5)


@pytest.mark.parametrize(("kind", "width"), list(zip(KINDS, (8, 139, 1), strict=True)))
def test_a_network_is_the_same_alone_and_in_any_stack(kind, width, monkeypatch):
    data = [make_data(kind, 200 + 70 * k, width, seed=k) for k in range(5)]
    networks = [kind(max_epochs=2 + k % 3, random_state=k) for k in range(5)]
    stacked = fit_stacked(deepcopy(networks), *zip(*data, strict=True))
    monkeypatch.setattr(_stack, "CPU_STACK", 2)
    monkeypatch.setattr(_stack, "STRETCH", 1)
    in_pairs = fit_stacked(deepcopy(networks), *zip(*data, strict=True))
    for k, network in enumerate(networks):
        assert_same(network.fit(*data[k]), stacked[k])
        assert_same(network, in_pairs[k])


def test_one_networks_data_never_affects_another():
    X, y = make_data(MeanNetwork)
    fits = [
        fit_stacked([MeanNetwork(max_epochs=3, random_state=0) for _ in "ab"], [X, X2], [y, y2])
        for X2, y2 in [(X, y), (np.exp(X[:77]), -1e9 * y[:77])]
    ]
    assert_same(fits[0][0], fits[1][0])
    assert not np.allclose(parameters(fits[0][1]), parameters(fits[1][1]))


def test_unlike_networks_can_be_fitted_in_one_call():
    networks = [kind(**FAST, random_state=0) for kind in KINDS]
    networks += [QuantileNetwork((0.1, 0.5, 0.9), **FAST, random_state=0)]
    networks += [MeanNetwork(hidden_layer_sizes=(), max_epochs=2, random_state=0)]
    data = [make_data(type(network), width=k + 1) for k, network in enumerate(networks)]
    assert fit_stacked(networks, *zip(*data, strict=True)) == networks
    for network, rows in zip(networks, data, strict=True):
        assert_same(network, clone(network).fit(*rows))
    assert fit_stacked([], [], []) == []


def test_early_stopping_restores_the_best_epoch():
    X, y = make_data(MeanNetwork, 60)
    X_val, y_val = validation = make_data(MeanNetwork, 200, seed=1)
    network = MeanNetwork(learning_rate=0.01, patience=7, random_state=0)
    network.fit(X, y, validation=validation)
    assert network.n_epochs_ == network.best_epoch_ + 7 == len(network.validation_losses_)
    assert network.best_epoch_ == network.validation_losses_.argmin() + 1
    loss = np.mean((network.predict(X_val) - y_val) ** 2) / y.var()
    assert loss == pytest.approx(network.validation_losses_.min(), rel=1e-5)


def test_networks_learn_known_answers_in_the_labels_units():
    networks = [kind(**FAST | {"learning_rate": 0.005}, random_state=0) for kind in KINDS]
    data = [make_data(kind, 5000, 1) for kind in KINDS]
    quantile, mean, corruption = fit_stacked(networks, *zip(*data, strict=True))
    X = [[2], [5], [8]]  # y is normal with mean 90, 100, 110 and deviation 10
    np.testing.assert_allclose(mean.predict(X), [90, 100, 110], atol=1.5)
    np.testing.assert_allclose(quantile.predict(X), np.c_[[90, 100, 110]] + [-16.4, 16.4], atol=2.5)
    np.testing.assert_allclose(corruption.predict_proba(X)[:, 1], [0.067, 0.309, 0.691], atol=0.05)


def test_predicted_quantiles_never_cross():
    X, y = make_data(QuantileNetwork)
    network = QuantileNetwork((0.4, 0.5, 0.6), max_epochs=1, random_state=0).fit(X, y)
    assert (np.diff(network._outputs(X)) < 0).any()
    assert (np.diff(network.predict(X)) >= 0).all()


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_seeds_repeat_and_differ(seed):
    data = make_data(MeanNetwork)
    a, b, c = (MeanNetwork(max_epochs=1, random_state=seed(k)).fit(*data) for k in (0, 0, 1))
    assert_same(a, b)
    assert not np.allclose(parameters(a), parameters(c))


def test_overlapping_fits_agree_and_leave_global_state_alone():
    def state():
        matmul = getattr(torch.backends.mkldnn, "matmul", None)
        return getattr(matmul, "fp32_precision", None), torch.get_rng_state().tolist()

    X, y = make_data(MeanNetwork)
    X.flags.writeable = y.flags.writeable = False
    before = state()
    with ThreadPoolExecutor(3) as pool:
        fits = list(pool.map(lambda _: MeanNetwork(max_epochs=4, random_state=0).fit(X, y), "abcd"))
    assert state() == before
    for network in fits[1:]:
        assert_same(network, fits[0])


def test_a_processor_that_would_round_is_not_given_permission(monkeypatch, request):
    if not hasattr(torch.backends.mkldnn, "matmul"):
        pytest.skip("this PyTorch has no such setting")
    bmm = torch.bmm
    monkeypatch.setattr(torch, "bmm", lambda a, b: bmm(a.bfloat16().float(), b))
    probe = sys.modules[fast_products.__module__]._products_stay_float32
    probe.cache_clear()
    request.addfinalizer(probe.cache_clear)
    monkeypatch.setattr(torch.backends.cpu, "get_cpu_capability", lambda: "AVX512")
    with fast_products("cpu"):
        assert torch.backends.mkldnn.matmul.fp32_precision == "ieee"


def test_the_callers_torch_and_sklearn_settings_do_not_matter():
    X, y = make_data(MeanNetwork)
    X = pd.DataFrame(X, columns=list("abc"))
    expected = MeanNetwork(max_epochs=2, random_state=0).fit(X, y)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.autocast("cpu"), config_context(transform_output="pandas"):
            network = clone(expected).fit(X, y)
            np.testing.assert_array_equal(network.predict(X), expected.predict(X))
    finally:
        torch.set_default_dtype(torch.float32)
    assert_same(network, expected)


@pytest.mark.slow
def test_a_pickle_predicts_without_torch_and_fit_names_the_extra():
    X, y = make_data(QuantileNetwork)
    network = QuantileNetwork(max_epochs=1).fit(X, y)
    script = """
import pickle, sys
class NoTorch:
    def find_spec(self, name, *_):
        if name == "torch":
            raise ModuleNotFoundError(name, name=name)
sys.meta_path.insert(0, NoTorch())
import uicp.models.linear
network, X, expected = pickle.load(sys.stdin.buffer)
assert abs(network.predict(X) - expected).max() < 1e-9
network.fit(X, X[:, 0])
"""
    payload = pickle.dumps((network, X, network.predict(X)))
    run = subprocess.run([sys.executable, "-c", script], input=payload, capture_output=True)
    last_line = run.stderr.decode().splitlines()[-1]
    assert last_line.startswith("ImportError") and "uicp[torch]" in last_line


def test_progress_reaches_its_total_when_networks_stop_early(monkeypatch):
    updates = []
    monkeypatch.setattr("tqdm.tqdm.update", lambda self, n: updates.append(n))
    X, y = make_data(MeanNetwork, 40)
    networks = [MeanNetwork(learning_rate=0.05, patience=2, random_state=k) for k in range(2)]
    fit_stacked(networks, [X, X], [y, y])
    assert len(updates) == sum(network.n_epochs_ for network in networks) < sum(updates) == 2000


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("quantiles", (0.9, 0.1)),
        ("quantiles", (5, 95)),
        ("quantiles", 0.5),
        ("quantiles", (np.nan,)),
        ("hidden_layer_sizes", 32),
        ("hidden_layer_sizes", (32, 0)),
        ("dropout", 1),
        ("dropout", "0.1"),
        ("learning_rate", np.nan),
        ("batch_size", 0),
        ("max_epochs", 2.5),
        ("patience", None),
        ("validation_fraction", 0),
        ("device", "abacus"),
        ("device", "cuda:99"),
        ("device", "meta"),
        ("random_state", -1),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        QuantileNetwork(**{name: value}).fit(*make_data(QuantileNetwork))


def test_bad_data_is_named_and_leaves_every_network_as_it_was():
    X, y = make_data(MeanNetwork)
    fitted, fresh = MeanNetwork(max_epochs=1).fit(X, y), MeanNetwork(max_epochs=1)
    expected = fitted.predict(X)
    for message, ys, validations in [
        ("Network 1.*NaN", [y, y * np.nan], None),
        ("Network 1.*y contains infinity", [y, np.array([np.inf, *y[1:]], dtype=object)], None),
        ("ys must have one entry", [y], None),
        ("validations must have one entry", [y, y], [None]),
        ("validation must be a pair", [y, y], [None, X]),
        ("validation: X has 2 features", [y, y], [None, (X[:, :2], y)]),
        ("finite", [y, y], [None, (X * 1e100, y)]),
    ]:
        with pytest.raises(ValueError, match=message), np.errstate(all="ignore"):
            fit_stacked([fitted, fresh], [X[:, :1], X], ys, validations=validations)
    with pytest.raises(ValueError, match="same object twice"):
        fit_stacked([fresh] * 2, [X, X], [y, y])
    with pytest.raises(TypeError, match="networks must be"):
        fit_stacked([MeanNetwork], [X], [y])
    with pytest.raises(ValueError, match="two classes"):
        CorruptionNetwork().fit(X, np.zeros(len(X)))
    with pytest.raises(ValueError, match="validation has labels"):
        CorruptionNetwork().fit(X, y > 100, validation=(X, np.full(len(X), 2)))
    np.testing.assert_array_equal(fitted.predict(X), expected)
    with pytest.raises(NotFittedError):
        fresh.predict(X)


def test_a_network_that_diverges_is_reported_and_spares_the_others():
    X, y = make_data(MeanNetwork)
    good, bad = (MeanNetwork(max_epochs=2, random_state=0) for _ in "ab")
    with pytest.raises(FloatingPointError, match=r"networks \[1\]"):
        fit_stacked([good, bad], [X, X], [y, y], validations=[None, (X, y * 1e30)])
    assert_same(good, clone(good).fit(X, y))
    with pytest.raises(NotFittedError):
        bad.predict(X)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_scikit_learn_checks(kind):
    columns = "predict gives one column a quantile"
    failures = {"check_regressors_train": columns} if kind is QuantileNetwork else {}
    check_estimator(kind(**FAST), expected_failed_checks=failures)

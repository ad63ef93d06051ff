"""What can be checked about CUDA and MPS on a machine that has neither."""

import re
from pathlib import Path

import numpy as np
import pytest

from uicp.models.networks import CorruptionNetwork, MeanNetwork, QuantileNetwork

torch = pytest.importorskip("torch")


@pytest.mark.parametrize(
    ("cuda", "mps", "expected"), [(True, True, "cuda"), (False, True, "mps"), (False, False, "cpu")]
)
def test_auto_takes_the_best_device(cuda, mps, expected, monkeypatch):
    from uicp.models._stacking import _best_device

    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert _best_device() == expected


def kernels():
    """For each operation, the devices for which PyTorch's own table of operations names code."""
    torchgen, yaml = pytest.importorskip("torchgen"), pytest.importorskip("yaml")
    table = Path(torchgen.__file__).parent / "packaged/ATen/native/native_functions.yaml"
    entries = yaml.load(table.read_text("utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    by_name = {entry["func"].split("(")[0]: entry for entry in entries}
    found = {}
    for name, entry in by_name.items():
        own = entry.get("dispatch", {})
        delegated = by_name.get(entry.get("structured_delegate"), {})
        keys = " ".join([*own, *delegated.get("dispatch", {})])
        if "ufunc_inner_loop" in entry | delegated:  # CUDA's code for these is generated
            keys += " CUDA"
        general = not keys or "Composite" in keys
        found[name] = {"CUDA", "MPS"} if general else set(re.findall(r"\w+", keys))
    return found


@pytest.mark.slow
@pytest.mark.parametrize("network", [QuantileNetwork, MeanNetwork, CorruptionNetwork])
def test_training_needs_only_what_cuda_and_mps_have(network):
    from torch.utils._python_dispatch import TorchDispatchMode

    used, dtypes = set(), set()

    class Record(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            used.add(operation.name().removeprefix("aten::"))
            result = operation(*args, **kwargs or {})
            dtypes.update(value.dtype for value in (*args, result) if torch.is_tensor(value))
            return result

    X = np.random.default_rng(0).normal(size=(200, 3))
    with Record():
        network(max_epochs=2, device="cpu").fit(X, X[:, 0] > 0)
    assert dtypes <= {torch.float32, torch.int32, torch.int64, torch.bool}
    available = kernels()
    assert "_fused_adam_" in used and "MPS" not in available["cudnn_convolution"]
    assert [name for name in used if not {"CUDA", "MPS"} <= available[name]] == []

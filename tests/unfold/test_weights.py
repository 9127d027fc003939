import pickle

import numpy as np
import pytest
import torch
import yaml

import unfold
from tests.helpers import rayleigh, shaken_model
from unfold.storage import SHIPPED, stored_form


def test_weights_come_back_whole(tmp_path):
    model = shaken_model(start="paper", hidden=3)
    unfold.save(model, tmp_path / "model.pt")
    loaded = unfold.load(tmp_path)
    assert loaded.settings == model.settings
    np.testing.assert_array_equal(loaded.solve(rayleigh()).W, model.solve(rayleigh()).W)


def test_the_shipped_weights_come_from_the_shipped_settings():
    """Each run lent its layers to the next, and a problem's last run is the one that holds."""
    runs, run = {}, unfold.load().provenance
    while run:
        runs.setdefault(run.get("trained", "paper"), run["settings"])
        run = run.get("base")
    assert runs.keys() == dict(unfold.load().named_children()).keys()
    for part, made_with in runs.items():
        name = "training" if part == "paper" else part.replace("_", "-")
        for setting, value in yaml.safe_load(SHIPPED.with_name(f"{name}.yaml").read_text()).items():
            assert made_with[setting] in (value, [value])
        assert (made_with["scenario"], made_with["channels"]) == (None, None)


class _Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_loading_runs_no_code(tmp_path):
    torch.save({"weights": _Trap(tmp_path / "ran")}, tmp_path / "model.pt")
    with pytest.raises(ValueError, match="model.pt"):
        unfold.load(tmp_path / "model.pt")
    assert not (tmp_path / "ran").exists()


def _flipped(content):
    at = content.index(unfold.load().predictor.arrays()[0].tobytes())
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda c: c[: len(c) // 2], lambda _: pickle.dumps([1]), _flipped]
)
def test_a_damaged_file_is_refused(tmp_path, damage):
    (tmp_path / "model.pt").write_bytes(damage(SHIPPED.read_bytes()))
    with pytest.raises(ValueError, match="damaged"):
        unfold.load(tmp_path / "model.pt")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda stored: stored.pop("kind"), "not a milac-unfold"),
        (lambda stored: stored.update(format_version=99), "upgrade"),
        (lambda stored: stored["settings"].update(layers=5), "do not fit"),
        (lambda stored: stored["weights"]["paper.policy.scalars"].fill_(np.nan), "not finite"),
    ],
)
def test_a_foreign_file_is_refused(tmp_path, change, message):
    stored = stored_form(shaken_model())
    change(stored)
    torch.save(stored, tmp_path / "model.pt")
    with pytest.raises(ValueError, match=message):
        unfold.load(tmp_path / "model.pt")

"""A training writes its best state on validation users, and its seed covers a user's draws."""

import random
import re

import numpy as np
import pytest
import torch

import train
import unfold
from data import ChannelSettings, open_channels
from milac import System, Uplink, score
from tests.helpers import run_main
from unfold.training.best import merit
from unfold.training.module import Task

pytestmark = pytest.mark.filterwarnings("ignore:.*dirpath has changed")
SMALL = "--users 2 --antennas 4 --gain physical --batch-size 4 --train-samples 32 --layers 2"
LAYERS = "--mixture fixed --no-tradeoff"
KINDS = {
    "paper": f"{LAYERS} --start paper",
    "sounder": "--slots 1 --modes 4",
    "mlp": "--model mlp --width 4 --depth 1 --layers 20 --mixture fixed",
}
SLOWER = {
    "floors": f"{LAYERS} --min-rates 1 --users 4",
    "band": f"{LAYERS} --band 2",
    "digital-milac": f"{LAYERS} --architecture digital-milac",
    "parts": f"{LAYERS} --parts varactor",
    "opener": f"{LAYERS} --parts varactor --start learned",
    "many": f"{LAYERS} --start learned --users 8 --antennas 12 --validation-samples 16",
}
EVERY_KIND = [*KINDS, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOWER)]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("unfold.training.paper.PaperCourse.details", lambda *_: {})


def trained(flags, out, *more):
    given = f"{SMALL} --validation-samples 4 --steps 3 --validate-every 1 {flags}".split()
    assert run_main(train, *given, "--out", out, *more) == 0
    return read(out / "model.pt")


def read(file):
    return torch.load(file, weights_only=True)


def assert_same(weights, others):
    torch.testing.assert_close(weights, others, rtol=0, atol=0)


def cut_short(flags, out, step):
    def interrupt(task, *_):
        if task.global_step == step:
            raise RuntimeError("power cut")

    with pytest.MonkeyPatch.context() as patch, pytest.raises(RuntimeError, match="power cut"):
        patch.setattr(Task, "on_train_batch_start", interrupt)
        trained(flags, out)


@pytest.fixture
def spoil(monkeypatch):
    """From a given step on, the optimiser leaves weights that are large and random."""

    def from_step(first):
        def spoiled(task, *_):
            draws = torch.Generator().manual_seed(task.global_step)
            for group in task.trainer.optimizers[0].param_groups * (task.global_step >= first):
                for each in group["params"]:
                    each.data.copy_(5 * torch.randn(each.shape, generator=draws))

        monkeypatch.setattr(Task, "on_train_batch_end", spoiled)

    return from_step


def validation_ee(kind, path):
    """Mbit/J, from the file alone."""
    H = open_channels(ChannelSettings(users=2, antennas=4, gain="physical")).draw(4, "validation")
    if kind == "sounder":
        design = unfold.load_sounder(path).solve(Uplink(H), 4)
        return score(H, design.W, design.p, System()).ee.mean() / 1e6
    return (unfold.load_black_box if kind == "mlp" else unfold.load)(path).solve(H).ee.mean() / 1e6


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_training_that_only_harms_keeps_the_untrained_state(kind, spoil, tmp_path, capsys):
    spoil(1)
    stored, last = trained((KINDS | SLOWER)[kind], tmp_path), read(tmp_path / "last.ckpt")
    found, printed = stored["provenance"]["validation"], capsys.readouterr().out
    assert found["val/ratio"] == found["val/untrained_ratio"] > last["validation"]["val/ratio"]
    assert (found["step"], last["validation"]["step"]) == (0, 3)
    shares = re.search(r"(\S+) of '.*' \(untrained: (\S+), last step: (\S+)\)", printed).groups()
    assert shares == (*[f"{found['val/ratio']:.3%}"] * 2, f"{last['validation']['val/ratio']:.3%}")
    assert "kept the untrained state" in printed
    if kind in KINDS:
        assert validation_ee(kind, tmp_path) == pytest.approx(found["val/ee_mbit_per_j"])
    else:
        assert_same(stored["weights"], unfold.load(tmp_path).state_dict())
        part = stored["provenance"]["trained"]
        fresh = unfold.load(tmp_path).untrained().get_submodule(part).state_dict()
        assert_same({name: stored["weights"][f"{part}.{name}"] for name in fresh}, fresh)


@pytest.mark.parametrize("is_recorded", [True, False], ids=["with a record", "without one"])
def test_a_best_state_in_the_middle_survives_a_kill(is_recorded, spoil, tmp_path, capsys):
    spoil(3)
    flags = f"{KINDS['paper']} --steps 4 --learning-rate 0.1"
    whole = trained(flags, tmp_path / "whole")
    found = whole["provenance"]["validation"]
    assert found["step"] == 2 and found["val/ratio"] > found["val/untrained_ratio"]
    assert "kept the state after step 2 of 4" in capsys.readouterr().out
    assert validation_ee("paper", tmp_path / "whole") == pytest.approx(found["val/ee_mbit_per_j"])
    cut_short(flags, out := tmp_path / "cut", 3 if is_recorded else 2)
    if not is_recorded:
        without_record(out)
    for _ in range(2):  # the second finds the run finished
        resumed = trained(flags, out, "--resume")
        assert_same(resumed["weights"], whole["weights"])
        assert resumed["provenance"] == whole["provenance"]
    assert_same(*(read(each / "last.ckpt")["weights"] for each in (out, tmp_path / "whole")))


def without_record(out):
    checkpoint = read(out / "last.ckpt")
    del checkpoint["best"], checkpoint["validation"]["step"]
    torch.save(checkpoint, out / "last.ckpt")


def test_a_checkpoint_without_a_record_is_set_against_the_untrained_state(spoil, tmp_path):
    spoil(1)
    unfold.save(unfold.load(), base := tmp_path / "base.pt")
    whole = trained(flags := f"{KINDS['paper']} --base {base}", tmp_path / "whole")
    cut_short(flags, tmp_path / "cut", 2)
    without_record(tmp_path / "cut")
    unfold.save(unfold.load().untrained(), base)  # the other layers are the checkpoint's
    resumed = trained(flags, tmp_path / "cut", "--resume")
    assert resumed["provenance"]["validation"]["step"] == 0
    assert_same(resumed["weights"], whole["weights"])


@pytest.mark.parametrize(
    ("own", "is_wide", "is_kept"),
    [(0.99996, True, True), (0.9998, True, False), (0.99996, False, False)],
)
def test_a_wide_training_is_kept_where_the_untrained_layers_are_already_optimal(
    own, is_wide, is_kept
):
    """The first case has the figures of a default training."""
    untrained = {"val/ratio": 1.0, "val/untrained_ratio": 1.0, "val_27db/ratio": 0.99955}
    trained = untrained | {"val/ratio": own, "val_27db/ratio": 0.99988}
    assert (merit(trained, is_wide) > merit(untrained, is_wide)) == is_kept


@pytest.mark.parametrize(("mixture", "kept"), [("wide", (3, 0.875)), ("fixed", (1, 1.0))])
def test_the_criterion_covers_the_gains_that_are_trained_for(mixture, kept, monkeypatch, tmp_path):
    """Steps 2 and 3 tie in the mean. Step 4 is higher, but below the untrained state on `val`."""
    ratios = iter([0.625, 0.5, 1.0, 0.25, 0.75, 0.75, 0.875, 0.625, 0.5625, 1.0, np.nan, 1.0])

    def scripted(task, batch, index):
        part = ("val", "val_27db")[index]
        task.record({f"{part}/ratio": next(ratios), f"{part}/ee_mbit_per_j": 1})

    monkeypatch.setattr("unfold.training.module.UnfoldingTask.validation_step", scripted)
    found = trained(f"--mixture {mixture} --steps 5", tmp_path)["provenance"]["validation"]
    assert (found["step"], found["val/ratio"], found["val/untrained_ratio"]) == (*kept, 0.625)


RANDOM = """
import random, numpy as np, torch, unfold
from unfold.policies import Network

SHIFT = np.random.rand()

class Noisy(Network):
    def __init__(self, *given):
        super().__init__(*given)
        self.dropout = torch.nn.Dropout(0.5)
        self.level = torch.nn.Parameter(torch.rand(()) + np.random.rand() + random.random() + SHIFT)

    def forward(self, index, features, *rest):
        assert self.training == torch.is_grad_enabled()
        factor = np.random.rand() + random.random() if self.training else 1
        return super().forward(index, self.dropout(features) * self.level * factor, *rest)

class Layers(unfold.UnfoldedSolver):
    def __init__(self, settings):
        super().__init__(settings)
        self.paper.policy = Noisy(self.paper.iteration.steps, 2, 3)

class Sounder(unfold.Sounder):
    def __init__(self, shape, hardware):
        super().__init__(shape, hardware)
        self.layers.policy = Noisy(self.layers.iteration.steps, 2, 3).float()
"""


@pytest.mark.parametrize(("kind", "name"), [("paper", "Layers"), ("sounder", "Sounder")])
def test_the_seed_covers_a_users_draws_and_validation_has_no_dropout(kind, name, tmp_path):
    (tmp_path / "noisy.py").write_text(RANDOM)
    flags = f"{KINDS[kind]} --model {tmp_path / 'noisy.py'}:{name}"
    before = torch.get_rng_state(), np.random.get_state()[1].tolist(), random.getstate()  # noqa: NPY002
    whole = trained(flags, tmp_path / "whole")
    assert torch.get_rng_state().equal(before[0])
    assert (np.random.get_state()[1].tolist(), random.getstate()) == before[1:]  # noqa: NPY002
    torch.rand(1), np.random.rand(), random.random()  # noqa: NPY002
    cut_short(flags, tmp_path / "cut", 2)
    assert trained(flags, tmp_path / "cut", "--resume")["provenance"] == whole["provenance"]
    assert_same(*(read(tmp_path / each / "last.ckpt")["weights"] for each in ("cut", "whole")))

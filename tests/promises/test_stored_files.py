"""What users stored with the first release opens whole, and its runs resume."""

import csv
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from torch.optim.optimizer import register_optimizer_step_post_hook

import evaluate
import train
import unfold
from milac import System
from tests.helpers import run_main
from tests.promises.release import RELEASED, read_json

RUNS = read_json(RELEASED / "runs.json")
# The release stopped these solvers' Y-subproblem early, so their results may improve.
CORRECTED = ("dinkelbach", "best")


def read_yaml(path):
    settings = yaml.safe_load(Path(path).read_text())
    return {name: value for name, value in settings.items() if name != "format_version"}


def results(folder):
    with Path(folder, "results.csv").open(encoding="utf-8") as file:
        return {(row["method"], row["sample"]): row for row in csv.DictReader(file)}


def keys(tree, above=()):
    """The path to each value of nested dictionaries."""
    if not isinstance(tree, dict):
        return {above}
    return {above}.union(*(keys(value, (*above, key)) for key, value in tree.items()))


@pytest.mark.parametrize("name", ["shipped.pt", "trained.pt", "training/last.ckpt"])
def test_weights_give_the_ee_that_they_gave(name):
    model, answers = unfold.load(RELEASED / name), dict(np.load(RELEASED / "answers.npz"))
    stored = torch.load(RELEASED / name, weights_only=True)
    assert model.provenance.items() >= stored["provenance"].items()
    for users in (2, 4, 8):
        H, expected = answers[f"H_{users}"], answers[f"{Path(name).stem}_{users}"]
        for weight, ee in zip(answers["weights"], expected.T, strict=True):
            np.testing.assert_allclose(model.solve(H, System(), weight).ee, ee, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*dirpath has changed")
@pytest.mark.parametrize(
    "arguments",
    [RUNS["training"]["arguments"], "--config training/settings.yaml"],
    ids=["flags", "settings file"],
)
def test_a_half_finished_training_ends_with_the_releases_weights(users_folder, arguments):
    steps = []
    with register_optimizer_step_post_hook(lambda *_: steps.append(1)):
        assert run_main(train, *arguments.split(), "--resume", "--out", "training") == 0
    assert len(steps) == RUNS["training"]["steps_left"]  # a fresh start ends the same, but later
    resumed, whole = unfold.load("training"), unfold.load("trained.pt")
    assert resumed.settings == whole.settings
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=1e-6)


def assert_repeats(name, out, may_improve):
    """`out` has all that the released folder had, with its EE or, where allowed, a higher one."""
    assert [file for file in RUNS[name]["files"] if not Path(out, file).is_file()] == []
    summary = read_json(Path(out, "summary.json"))
    assert keys(read_json(RELEASED / name / "summary.json")) <= keys(summary)
    now = results(out)
    for (method, sample), row in results(RELEASED / name).items():
        assert set(row) <= set(now[method, sample])
        ratio = float(now[method, sample]["ee_mbit_per_j"]) / float(row["ee_mbit_per_j"])
        assert ratio > 0.999 if method in may_improve else ratio == pytest.approx(1, rel=1e-6)
    for file in (RELEASED / name).glob("designs/*.npz"):
        with np.load(file) as before, np.load(Path(out, "designs", file.name)) as after:
            assert set(before) <= set(after)
            np.testing.assert_allclose(after["H"], before["H"], rtol=1e-4)  # from float32 rays


def test_an_evaluation_with_its_own_weights_resumes_to_the_same_results(users_folder):
    name = "own-evaluation"
    (users_folder / name / "results.csv").unlink()
    assert run_main(evaluate, *RUNS[name]["arguments"].split(), "--resume", "--out", name) == 0
    assert_repeats(name, name, CORRECTED)


def test_an_evaluation_with_the_defaults_resumes_whatever_they_have_become(users_folder):
    """New default methods or shipped weights must not stop it, drop a method or lower an EE."""
    name = "default-evaluation"
    (users_folder / name / "results.csv").unlink()
    assert run_main(evaluate, *RUNS[name]["arguments"].split(), "--resume", "--out", name) == 0
    assert_repeats(name, name, (*CORRECTED, "unfolded", "untrained"))


def test_a_saved_settings_file_repeats_its_evaluation(users_folder):
    saved = "own-evaluation/settings.yaml"
    assert run_main(evaluate, "--config", saved, "--out", "again") == 0
    assert read_yaml("again/settings.yaml").items() >= read_yaml(saved).items()
    assert_repeats("own-evaluation", "again", CORRECTED)


def test_a_typed_settings_file_trains_what_it_names(users_folder):
    small = "--channels channels.npy --steps 1 --train-samples 8 --validation-samples 2"
    assert run_main(train, "--config", "typed.yaml", *small.split(), "--out", "typed") == 0
    expected = {"start": "paper", "layers": 6, "mixture": "fixed", "learning_rate": 0.03}
    assert read_yaml("typed/settings.yaml").items() >= expected.items()


def test_the_fixtures_are_small_and_name_no_machines_folder():
    files = [path for path in RELEASED.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 400_000
    for path in files:
        content = path.read_bytes()
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                content = b"".join(map(archive.read, archive.namelist()))
        assert not re.search(rb"/(tmp|home|Users|var|work|root)/", content), path

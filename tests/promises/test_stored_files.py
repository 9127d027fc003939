"""What users stored with a release opens whole, and its runs resume."""

import csv
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from torch.optim.optimizer import register_optimizer_step_post_hook

import evaluate
import train
import unfold
from milac import System, Uplink
from scripts.releases import RELEASES
from tests.helpers import run_main
from tests.promises.release import FOLDERS, SECOND, machine_folders, read_json
from unfold.layer_sets import present_name
from unfold.training.best import merit

RUNS = {commit: read_json(folder / "runs.json") for commit, folder in FOLDERS.items()}
# A release stopped these solvers early or gave them too few starts, so their results may improve.
CORRECTED = ("dinkelbach", "best", "mrt", "rzf")
LAYERED = ("unfolded", "untrained", "tuned")
LEAST_SHARE = 0.995  # of a released EE, for the layers of any problem but the paper's
MOST_BYTES = {"ad4039b": 400_000, "2f22100": 800_000, "74baf35": 900_000}
each_release = pytest.mark.parametrize("release", RELEASES)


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


@each_release
@pytest.mark.parametrize("name", ["shipped.pt", "trained.pt", "training/last.ckpt"])
def test_weights_give_the_ee_that_they_gave(release, name):
    folder = FOLDERS[release]
    model, answers = unfold.load(folder / name), dict(np.load(folder / "answers.npz"))
    stored = torch.load(folder / name, weights_only=True)
    assert model.provenance.items() >= stored["provenance"].items()
    for users, _ in RELEASES[release].sizes:
        H, expected = answers[f"H_{users}"], answers[f"{Path(name).stem}_{users}"]
        for weight, ee in zip(answers["weights"], expected.T, strict=True):
            np.testing.assert_allclose(model.solve(H, System(), weight).ee, ee, rtol=1e-6)


@pytest.mark.parametrize(
    ("release", "name"), [(commit, name) for commit, own in RELEASES.items() for name in own.calls]
)
def test_weights_solve_the_other_problems_no_worse(release, name, users_folder):
    call, answers = RELEASES[release].calls[name], np.load("answers.npz")
    with answers:
        H, ee, floors = (answers[f"{name}: {part}"] for part in ("H", "ee", "floors"))
    solve = getattr(unfold.load("shipped.pt"), call.method)
    design = solve(H, System(**call.system), **call.options)
    lead = design.meets_floor.sum(-1) - floors
    assert (lead >= 0).all()
    assert (design.priority_ee >= LEAST_SHARE * ee)[lead == 0].all()


def test_a_saved_state_dict_loads_whole():
    stored = torch.load(SECOND / "trained.pt", weights_only=True)
    model = unfold.UnfoldedSolver(unfold.NetworkSettings(**stored["settings"]))
    model.load_state_dict(stored["weights"])
    for name, value in stored["weights"].items():
        assert torch.equal(model.state_dict()[present_name(name)], value), name


@pytest.mark.parametrize("name", ["mlp", "gnn"])
def test_a_black_box_gives_the_ee_that_it_gave(name):
    answers, box = (
        dict(np.load(SECOND / "answers.npz")),
        unfold.load_black_box(SECOND / f"{name}.pt"),
    )
    np.testing.assert_allclose(box.solve(answers["H_2"]).ee, answers[name], rtol=1e-4)


def resume_training(release, name, arguments):
    steps = []
    with register_optimizer_step_post_hook(lambda *_: steps.append(1)):
        assert run_main(train, *arguments.split(), "--resume", "--out", name) == 0
    # A fresh start ends the same, but later.
    assert len(steps) == RUNS[release][name]["steps_left"]


@pytest.mark.filterwarnings("ignore:.*dirpath has changed")
@each_release
@pytest.mark.parametrize("is_from_file", [False, True], ids=["flags", "settings file"])
def test_a_half_finished_training_ends_with_the_releases_weights(
    release, users_folder, is_from_file
):
    flags = RUNS[release]["training"]["arguments"]
    resume_training(
        release, "training", "--config training/settings.yaml" if is_from_file else flags
    )
    assert_keeps_the_best_state("training")
    resumed, whole = unfold.load("training/last.ckpt"), unfold.load("trained.pt")
    assert resumed.settings == whole.settings
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*dirpath has changed")
@pytest.mark.parametrize("release", ["2f22100"])
@pytest.mark.parametrize("name", ["mlp", "gnn"])
def test_a_half_finished_black_box_ends_with_the_releases_weights(release, name, users_folder):
    resume_training(release, f"{name}-training", f"--config {name}-training/settings.yaml")
    assert_keeps_the_best_state(f"{name}-training")
    resumed, whole = map(unfold.load_black_box, (f"{name}-training/last.ckpt", f"{name}.pt"))
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*dirpath has changed")
@pytest.mark.parametrize("release", ["2f22100"])
@pytest.mark.parametrize("part", ["floors", "parts"])
def test_a_half_finished_training_of_another_problem_goes_on(release, part, users_folder):
    """Its layers may have improved since, so its weights may differ from the release's."""
    name = f"{part}-training"
    before = unfold.load(f"{name}/last.ckpt")
    resume_training(release, name, RUNS[release][name]["arguments"])
    assert_keeps_the_best_state(name)
    after = unfold.load(f"{name}/last.ckpt")
    for key, value in before.state_dict().items():
        assert torch.equal(after.state_dict()[key], value) == (key != f"{part}.policy.table"), key
    was, now = (read_validation(f"{name}/last.ckpt", at) for at in (FOLDERS[release], Path()))
    assert now["val/floors_met"] >= was["val/floors_met"]
    if now["val/floors_met"] == was["val/floors_met"]:
        assert now["val/ee_mbit_per_j"] >= LEAST_SHARE * was["val/ee_mbit_per_j"]


@pytest.mark.filterwarnings("ignore:.*dirpath has changed")
@pytest.mark.parametrize("release", ["74baf35"])
@pytest.mark.parametrize("name", ["many-training", "start-training"])
def test_a_half_finished_training_of_a_start_goes_on(release, name, users_folder):
    before = unfold.load(f"{name}/last.ckpt").state_dict()
    resume_training(release, name, RUNS[release][name]["arguments"])
    after, part = unfold.load(f"{name}/last.ckpt").state_dict(), name.replace("start", "parts")
    moved = {key.split(".")[0] for key in before if not torch.equal(before[key], after[key])}
    assert moved == {part.removesuffix("-training")}


@pytest.mark.parametrize("release", ["74baf35"])
@pytest.mark.parametrize("name", RELEASES["74baf35"].sounders)
def test_a_sounder_gives_the_estimates_that_it_gave(release, name):
    answers = dict(np.load(FOLDERS[release] / "answers.npz"))
    sounder, H = unfold.load_sounder(FOLDERS[release] / name), answers["H_2"]
    found = sounder.solve(Uplink(H), len(H), System()).H
    np.testing.assert_allclose(found, answers[name], atol=1e-3 * abs(H).max())


@pytest.mark.filterwarnings("ignore:.*dirpath has changed")
@pytest.mark.parametrize("release", ["74baf35"])
@pytest.mark.parametrize("name", ["sounder", "parts-sounder"])
def test_a_half_finished_sounder_ends_with_the_releases_weights(release, name, users_folder):
    """With ideal parts, the last steps descend a chaotic gradient in single precision. The release
    itself ends 63% of the way off on another processor, so there the size of the move is compared.
    """

    def weights(path):
        return torch.nn.utils.parameters_to_vector(unfold.load_sounder(path).parameters())

    folder = f"{name}-training"
    before, whole = weights(f"{folder}/last.ckpt"), weights(f"{name}.pt")
    resume_training(release, folder, RUNS[release][folder]["arguments"])
    resumed, due = weights(f"{folder}/last.ckpt"), (whole - before).abs().mean()
    assert 0.5 * due < (resumed - before).abs().mean() < 2 * due
    assert name == "sounder" or (resumed - whole).abs().max() < 1e-3


def assert_keeps_the_best_state(folder):
    kept = torch.load(f"{folder}/model.pt", weights_only=True)["provenance"]
    last, is_wide = (
        read_validation("last.ckpt", Path(folder)),
        kept["settings"]["mixture"] == "wide",
    )
    assert merit(kept["validation"], is_wide) >= merit(last, is_wide)


def read_validation(checkpoint, folder):
    return torch.load(folder / checkpoint, weights_only=True)["validation"]


@pytest.mark.parametrize("release", ["2f22100", "74baf35"])
def test_a_chosen_wiring_is_kept_on_resuming(release, users_folder):
    before, flags = Path("wiring/wiring.npz").read_bytes(), RUNS[release]["wiring"]["arguments"]
    assert run_main(train, *flags.split(), "--resume", "--out", "wiring") == 0
    assert Path("wiring/wiring.npz").read_bytes() == before


def assert_repeats(release, name, out, may_improve, least_share=0.999):
    """`out` has all that the released folder had, with its EE or, where allowed, a better one."""
    folder = FOLDERS[release] / name
    assert [file for file in RUNS[release][name]["files"] if not Path(out, file).is_file()] == []
    assert keys(read_json(folder / "summary.json")) <= keys(read_json(Path(out, "summary.json")))
    now = results(out)
    for (method, sample), row in results(folder).items():
        new = now[method, sample]
        assert set(row) <= set(new)
        ratio = float(new["ee_mbit_per_j"]) / float(row["ee_mbit_per_j"])
        lead = float(new.get("floors_met", 0)) - float(row.get("floors_met", 0))
        if method in may_improve:
            assert lead > 0 or (lead == 0 and ratio > least_share)
        else:
            assert ratio == pytest.approx(1, rel=1e-4 if method in ("mlp", "gnn") else 1e-6)
    for file in folder.glob("designs/*.npz"):
        with np.load(file) as before, np.load(Path(out, "designs", file.name)) as after:
            assert set(before) <= set(after)
            np.testing.assert_allclose(after["H"], before["H"], rtol=1e-4)  # from float32 rays


def resume_evaluation(release, name):
    Path(name, "results.csv").unlink()
    flags = RUNS[release][name]["arguments"].split()
    assert run_main(evaluate, *flags, "--resume", "--out", name) == 0


@pytest.mark.slow
@each_release
def test_an_evaluation_with_its_own_weights_resumes_to_the_same_results(release, users_folder):
    resume_evaluation(release, name := "own-evaluation")
    assert_repeats(release, name, name, CORRECTED)


@pytest.mark.slow
@each_release
def test_an_evaluation_with_the_defaults_resumes_whatever_they_have_become(release, users_folder):
    """New default methods or shipped weights must not stop it, drop a method or lower an EE."""
    resume_evaluation(release, name := "default-evaluation")
    assert_repeats(release, name, name, CORRECTED + LAYERED)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "name"),
    [
        *(("2f22100", f"{name}-evaluation") for name in ("floors", "parts")),
        *(("74baf35", f"{name}-evaluation") for name in ("rated", "motion", "pilots")),
    ],
)
def test_an_evaluation_of_another_problem_resumes_no_worse(release, name, users_folder):
    resume_evaluation(release, name)
    assert_repeats(release, name, name, CORRECTED + LAYERED, LEAST_SHARE)


@pytest.mark.slow
@each_release
def test_a_saved_settings_file_repeats_its_evaluation(release, users_folder):
    saved = "own-evaluation/settings.yaml"
    assert run_main(evaluate, "--config", saved, "--out", "again") == 0
    assert read_yaml("again/settings.yaml").items() >= read_yaml(saved).items()
    assert_repeats(release, "own-evaluation", "again", CORRECTED)


@pytest.mark.slow
@pytest.mark.parametrize("release", ["74baf35"])
def test_saved_settings_repeat_on_the_stored_phases_unless_asked(release, users_folder, capsys):
    def drawn(out, *flags):
        saved = ("--config", "default-evaluation/settings.yaml", "--methods", "unfolded")
        assert run_main(evaluate, *saved, *flags, "--reference", "none", "--out", out) == 0
        with np.load(f"{out}/designs/unfolded.npz") as design:
            return design["H"], read_json(f"{out}/summary.json")["channels"]["carrier_phase"]

    with np.load("default-evaluation/designs/unfolded.npz") as design:
        released = design["H"]
    H, state = drawn("again")
    assert np.allclose(H, released, rtol=1e-4) and state == "missing"
    assert "took its scenario's phases as stored" in capsys.readouterr().err
    H, state = drawn("corrected", "--carrier-phase", "auto")
    assert not np.allclose(H, released, rtol=0.1) and state == "added"


@pytest.mark.parametrize("release", ["ad4039b"])  # the next release shows the same file
def test_a_typed_settings_file_trains_what_it_names(release, users_folder):
    small = "--channels channels.npy --steps 1 --train-samples 8 --validation-samples 2"
    assert run_main(train, "--config", "typed.yaml", *small.split(), "--out", "typed") == 0
    expected = {"start": "paper", "layers": 6, "mixture": "fixed", "learning_rate": 0.03}
    assert read_yaml("typed/settings.yaml").items() >= expected.items()


@each_release
def test_the_fixtures_are_small_and_name_no_machines_folder(release):
    files = [path for path in FOLDERS[release].rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < MOST_BYTES[release]
    assert [path for path in files if machine_folders(path)] == []

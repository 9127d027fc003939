"""An evaluation knows what its weights and wirings were trained for, and on."""

import numpy as np
import pytest

import evaluate
import train
import unfold
from tests.helpers import ROOT, over_a_band, rayleigh, run_main
from tests.promises.release import machine_folders, read_json
from unfold.provenance import portable

SMALL = ("--steps", 1, "--mixture", "fixed", "--train-samples", 8, "--validation-samples", 1)
LAYERS = (*SMALL, "--layers", 2, "--no-tradeoff")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The run `paper` on a.npy; on it, `floors` on b.npy; on that, `last` on c.npy."""
    folder = tmp_path_factory.mktemp("chain")
    for seed, name in enumerate("abcd"):
        np.save(folder / f"{name}.npy", rayleigh(10, 2, 4, seed=seed))
    for name, file, flags in (
        ("paper", "a.npy", ()),
        ("floors", "b.npy", ("--min-rates", 1, "--base", folder / "paper")),
        ("last", "c.npy", ("--min-rates", 1, "--base", folder / "floors")),
    ):
        files = ("--channels", folder / file, "--out", folder / name)
        assert run_main(train, *LAYERS, *flags, *files) == 0
    return folder


@pytest.fixture
def race(folder, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.001)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    monkeypatch.setattr("evaluation.experiments.race.plot_depth", lambda *_: None)

    def run(flags):
        out = tmp_path_factory.mktemp("race")
        common = ("--methods", "unfolded", "--reference", "none", "--out", out)
        assert run_main(evaluate, *common, *flags.split()) == 0
        return out

    return run


def split(out):
    return read_json(out / "summary.json")["channels"]["split"]


@pytest.mark.parametrize(("file", "expected"), [("a", "test"), ("b", "test"), ("d", "all")])
def test_the_channels_of_every_base_run_are_held_out(race, file, expected):
    assert split(race(f"--checkpoint last --channels {file}.npy")) == expected


def test_a_swept_file_that_was_trained_on_is_held_out(race):
    out = race("--checkpoint last --channels d.npy --sweep channels=a.npy,d.npy")
    rows = (out / "sweeps/sweep_channels.csv").read_text().splitlines()
    assert [sum(row.startswith(name) for row in rows) for name in ("a.npy", "d.npy")] == [2, 10]


def test_other_subcarriers_of_a_training_file_are_held_out(race):
    np.save("wide.npy", over_a_band(10, 2, 2, 4))
    file = "--channels wide.npy --axes samples,subcarriers,users,antennas --subcarrier"
    assert run_main(train, *LAYERS, *file.split(), 0, "--out", "narrow") == 0
    assert split(race(f"--checkpoint narrow {file} 1")) == "test"


def test_the_channels_that_chose_a_wiring_are_held_out(race):
    parts = "--channels d.npy --parts varactor"
    search = ("--choose-wiring", "--wiring-samples", 1, "--out", "chosen")
    assert run_main(train, *parts.split(), *search) == 0
    assert split(race(f"{parts} --wiring chosen/wiring.npz")) == "test"
    assert split(race(f"{parts} --wiring star")) == "all"


@pytest.mark.parametrize(
    ("flags", "borrowed"),
    [
        ("--checkpoint paper --priorities 2", None),
        ("--checkpoint paper --priorities 1,2", "minimum rates and priorities"),
        ("--checkpoint paper --sweep min_rates=0,1", "minimum rates and priorities"),
        ("--checkpoint last --sweep min_rates=0,1", None),
        ("--checkpoint last --parts varactor", "real parts"),
        ("--parts varactor", None),
    ],
)
def test_layers_that_a_checkpoint_did_not_train_are_named(race, flags, borrowed, capsys):
    page = (race(f"--channels d.npy --samples 2 {flags}") / "report.html").read_text("utf-8")
    for text in (capsys.readouterr().err, page):
        assert text.count("did not train") == bool(borrowed)
        assert not borrowed or f"layers for {borrowed}, so unfolded runs the shipped ones" in text


def test_weights_name_their_files_without_a_folder(folder):
    assert machine_folders(folder / "last/model.pt") == []
    settings = unfold.load(folder / "last").provenance["settings"]
    assert (settings["base"], settings["channels"]) == ("floors", "c.npy")
    paths = {"base": r"C:\Users\me\run", "wiring": "runs/wiring.npz", "scenario": None}
    assert portable({"settings": paths})["settings"] == paths | {"base": "run"}


def test_a_resumed_run_remembers_the_base_that_it_began_with(folder, tmp_path):
    unfold.save(unfold.load(folder / "paper"), base := tmp_path / "base.pt")
    flags = (*LAYERS, "--channels", folder / "d.npy", "--base", base, "--out", tmp_path / "run")
    assert run_main(train, *flags) == 0
    unfold.save(unfold.load(), base)
    assert run_main(train, *flags, "--resume") == 0
    assert unfold.load(tmp_path / "run").provenance["base"]["settings"]["channels"] == "a.npy"


def test_no_shipped_file_names_a_machines_folder():
    files = [*ROOT.glob("unfold/shipped/*.*"), *ROOT.glob("data/scenarios/*/*.json")]
    assert len(files) > 10
    assert [file.name for file in files if machine_folders(file)] == []

"""evaluate.py --slots."""

import json

import numpy as np
import pytest

import evaluate
import milac
import train
from data import ChannelSettings, open_channels
from evaluation.settings import with_pilot_slots
from tests.helpers import run_main

SMALL = ("--users", 2, "--antennas", 8, "--gain", "physical", "--workers", 1)
BRIEF = ("--modes", 16, "--train-samples", 400, "--validation-samples", 8, "--batch-size", 16)


@pytest.fixture(scope="module")
def sounder(tmp_path_factory):
    out = tmp_path_factory.mktemp("sounder")
    assert run_main(train, "--slots", 2, "--steps", 8, *SMALL, *BRIEF, "--out", out) == 0
    return out


def raced(out, *flags):
    assert run_main(evaluate, *SMALL, *flags, "--out", out) == 0
    return json.loads((out / "summary.json").read_text())


@pytest.mark.parametrize(
    ("given", "pilots"),
    [
        ({"slots": ""}, "1,2,4"),
        ({"slots": "3"}, "1,2,3"),
        ({"slots": "2 8"}, "2,8"),
        ({"slots": ["1", "3"]}, "1,3"),
        ({"slots": "200"}, None),  # as every run saves it
        ({"slots": "3", "schedule": True}, None),
    ],
)
def test_slots_are_those_of_pilots_unless_they_are_the_schedules(given, pilots):
    assert with_pilot_slots(given) == ({"pilot_slots": pilots} if pilots else given)


def test_the_schedulers_default_number_of_slots_is_not_dropped(tmp_path, capsys):
    assert run_main(evaluate, "--slots", 200, "--out", tmp_path) != 0
    assert "at most 64 slots of pilots" in capsys.readouterr().err
    with_pilot_slots({"slots": "200"})
    assert "applies only with schedule" in capsys.readouterr().err


@pytest.mark.slow
def test_the_race_scores_on_the_truth_and_repeats_from_its_settings(sounder, tmp_path):
    summary = raced(tmp_path / "a", "--slots", 2, "--samples", 20, "--checkpoint", sounder)
    rows = {(row["method"], row["slots"]): row for row in summary["pilots"]}
    assert {("sweep", 4), ("digital", 1), ("hybrid-fc", 4), ("gmm+probes", 2)} <= rows.keys()
    assert all(30 < row["percent"] < 100.5 for row in rows.values())
    assert rows["omp", 1]["percent"] < rows["omp", 2]["percent"] < rows["sweep", 4]["percent"]
    saved = np.load(tmp_path / "a" / "designs" / "unfolded-1-slots.npz")
    H = open_channels(ChannelSettings(users=2, antennas=8, gain="physical")).draw(20)
    ee = milac.score(H, saved["W"], saved["p"], milac.System()).ee.mean() / 1e6
    assert ee == pytest.approx(rows["unfolded", 1]["ee_mbit_per_j"])
    net = {(row["method"], row["block"]): row for row in summary["net_ee"]}
    assert (net["unfolded", 2]["slots"], net["sweep", 4]["ee_mbit_per_j"]) == (1, 0)
    assert net["omp", 2800]["slots"] == 2
    for name in ("ee_vs_slots", "ee_vs_pilot_power", "net_ee_vs_block", "probe_patterns"):
        assert (tmp_path / "a" / "figures" / f"{name}.pdf").exists()
    again = raced(tmp_path / "b", "--config", tmp_path / "a" / "settings.yaml", "--methods", "omp")
    assert again["pilots"][0]["percent"] == rows["omp", 1]["percent"]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--band", 2)])
def test_floors_take_one_more_slot_and_are_counted_on_the_truth(flags, sounder, tmp_path):
    asked = ("--min-rates", 1, "--methods", "unfolded,sbl", "--samples", 24, "--sounder", sounder)
    for row in raced(tmp_path, "--pilot-slots", 2, *asked, *flags)["pilots"]:
        assert row["slots"] == 3
        assert row["promises_kept"] > 0.85 and 0.4 < row["floors_of_perfect"] <= 1


@pytest.mark.slow
def test_real_parts_race_over_a_band(tmp_path):
    parts = ("--parts", "varactor", "--band", 2, "--slots", 1)
    assert run_main(train, *parts, "--steps", 2, *SMALL, *BRIEF, "--out", tmp_path / "s") == 0
    asked = ("--methods", "unfolded,gmm+probes", "--samples", 2, "--sounder", tmp_path / "s")
    assert all(20 < row["percent"] < 101 for row in raced(tmp_path / "e", *parts, *asked)["pilots"])
    assert np.load(tmp_path / "e" / "designs" / "unfolded-1-slots.npz")["capacitance"].any()


def test_another_site_draws_a_notice(sounder, tmp_path, capsys):
    source = open_channels(ChannelSettings(users=2, antennas=8, gain="physical"))
    np.save(tmp_path / "H.npy", source.draw(40))
    flags = ("--slots", 1, "--methods", "unfolded", "--sounder", sounder, "--workers", 1)
    assert (
        run_main(evaluate, *flags, "--channels", tmp_path / "H.npy", "--out", tmp_path / "e") == 0
    )
    assert "trained on another site than H.npy" in capsys.readouterr().err


@pytest.mark.parametrize("phase", ["auto", "stored"])
def test_so_do_other_phases(phase, sounder, tmp_path, capsys):
    flags = ("--slots", 1, "--methods", "unfolded", "--sounder", sounder, "--samples", 2)
    raced(tmp_path, *flags, "--carrier-phase", phase)
    assert ("trained with --carrier-phase auto" in capsys.readouterr().err) == (phase == "stored")


def test_a_training_names_its_station(tmp_path, capsys):
    H = open_channels(ChannelSettings(users=2, antennas=8, gain="physical")).draw(80)
    np.save(file := tmp_path / "H.npy", H.reshape(40, 2, 2, 8))
    flags = ("--channels", file, "--axes", "samples,cells,users,antennas", "--base-station", 1)
    brief = ("--slots", 1, "--steps", 1, "--modes", 4, "--workers", 1)
    assert run_main(train, *flags, *brief, "--out", tmp_path / "run") == 0
    assert (
        "a channel estimator on H.npy (base station 1 of 0 to 1), with" in capsys.readouterr().err
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--slots 2 --users 3", "the learned estimator is for --users 4, not 3"),
        ("--slots 2 --array-rows 2", "is for --array-rows 1, not 2"),
        ("--slots 2 --area-m 30", "saw test users"),
        ("--slots 2 --parts varactor", "for other --parts"),
        ("--slots 2 --frontier", "--frontier does not combine"),
        ("--slots 2 --split all", "takes test users"),
        ("--slots 2 --methods best", "with --slots, --methods takes"),
        ("--slots 2 --methods digital --min-rates 1", "digital cannot take part"),
        ("--slots 99", "at most 64"),
        ("--pilot-dbm 10", "applies only with --slots"),
        ("--sounder runs", "applies only with --slots"),
        ("--sweep pilot_dbm=0,10", "has its own sweep"),
    ],
)
def test_what_does_not_combine_is_refused(flags, message, tmp_path, capsys):
    assert run_main(evaluate, *flags.split(), "--out", tmp_path / "e") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "e").exists()

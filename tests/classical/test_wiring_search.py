import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import classical
import train
from classical.wirings.candidates import prunings, regular_wirings
from data import open_channels
from milac import FiniteQ, System
from milac.circuit.wirings import checked_wiring, part_count
from tests.helpers import rayleigh, run_main

H = rayleigh(8, 3, 8, (-10, 5))
SEARCH = ("--parts", "varactor", "--choose-wiring")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"parts": FiniteQ()}, {"control_bits": 5, "priorities": [1, 2, 4]}]
)
def test_the_choice_has_the_efficiency_that_it_claims(options):
    choice = classical.choose_wiring(H, **options)
    for wiring, claimed in ((choice.wiring, choice.ee), ("star", choice.star_ee)):
        design = classical.tune(H, wiring=wiring, **options)
        assert design.priority_ee.mean() == pytest.approx(claimed)
    assert choice.ee == choice.ee_by_count.max()
    assert choice.part_counts[choice.ee_by_count.argmax()] == part_count(choice.wiring)


@pytest.mark.slow
def test_costly_parts_are_pruned_and_that_pays_on_other_channels():
    system, unseen = System(drive_power_scale=30), rayleigh(32, 3, 8, (-10, 5), seed=1)
    wiring = classical.choose_wiring(H, system).wiring
    assert part_count(wiring) < part_count(classical.choose_wiring(H).wiring)
    chosen, star = (classical.tune(unseen, system, wiring=w).ee.mean() for w in (wiring, "star"))
    assert chosen > star


@pytest.mark.slow
def test_the_choice_beats_the_star_by_three_percent_on_bundled_test_channels():
    source = open_channels()
    wiring, unseen = classical.choose_wiring(source.draw(64, "train")).wiring, source.draw(128)
    chosen, star = (classical.tune(unseen, wiring=w).ee.mean() for w in (wiring, "star"))
    assert chosen > 1.03 * star


@pytest.mark.slow
@pytest.mark.parametrize("budget", [1, 7, 20])
def test_the_budget_holds(budget):
    choice = classical.choose_wiring(H[:3], budget=budget)
    assert part_count(checked_wiring(choice.wiring, 3, 8)) <= budget
    assert choice.ee == choice.ee_by_count[choice.part_counts <= budget].max()


@given(st.integers(1, 6), st.integers(1, 12), st.integers(1, 9), st.integers(0, 99))
def test_candidates_are_wirings_and_prunings_only_remove(users, antennas, count, seed):
    wirings = list(regular_wirings(users, antennas))
    np.testing.assert_array_equal(wirings[0], checked_wiring("star", users, antennas))
    wiring = checked_wiring(wirings[seed % len(wirings)], users, antennas)
    use = np.random.default_rng(seed).random(wiring.shape)
    for pruned in prunings(wiring, use + use.T, users, count):
        assert (pruned == pruned.T).all()
        assert (pruned <= wiring).all()
        assert pruned.sum() < wiring.sum()


@pytest.mark.parametrize("budget", [0, 2.5, True, "9"])
def test_a_bad_budget_is_refused(budget):
    with pytest.raises(ValueError, match="budget"):
        classical.choose_wiring(H, budget=budget)


@pytest.mark.slow
def test_the_command_saves_a_wiring_under_the_rules_of_a_run(tmp_path, capsys):
    np.save(tmp_path / "H.npy", rayleigh(20, 2, 6))
    out = tmp_path / "run"
    arguments = (*SEARCH, "--channels", tmp_path / "H.npy", "--out", out, "--part-budget", 12)
    assert run_main(train, *arguments) == 0
    design = classical.tune(rayleigh(1, 2, 6)[0], wiring=out / "wiring.npz")
    count = part_count(design.capacitance != 0)
    assert count <= 12
    rows = csv.DictReader((out / "ee_by_parts.csv").read_text().splitlines())
    assert count in [int(row["parts"]) for row in rows]

    written = (out / "wiring.npz").stat().st_mtime_ns
    assert run_main(train, *arguments) != 0
    assert "add --resume" in capsys.readouterr().err
    assert run_main(train, *arguments[:-1], 13, "--resume") != 0
    assert "part_budget was 12" in capsys.readouterr().err
    assert run_main(train, *arguments, "--resume") == 0
    assert (out / "wiring.npz").stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        (("--choose-wiring",), "--parts"),
        (("--part-budget", 9), "--part-budget"),
        ((*SEARCH, "--steps", 5), "--steps"),
        ((*SEARCH, "--layers", 5), "--layers"),
        ((*SEARCH, "--wiring", "stem"), "--wiring"),
        ((*SEARCH, "--topology", "stem"), "--topology"),
        ((*SEARCH, "--min-rates", 1), "--min-rates"),
    ],
)
def test_settings_that_do_not_apply_are_refused_by_name(arguments, name, tmp_path, capsys):
    assert run_main(train, *arguments, "--out", tmp_path / "run") != 0
    assert name in capsys.readouterr().err
    assert not (tmp_path / "run").exists()

"""The learned rounds: what a station may know, the kernels' twins, and the shipped weights."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings, strategies

import unfold
from classical.cells import backhaul
from classical.cells.powers import least_powers
from classical.cells.rounds import Rounds
from data import ChannelSettings, open_channels
from milac import ClassB, Problem, System, is_feasible
from tests.helpers import hard_networks, in_cells
from tests.scorer import score_cells

H = in_cells()
ASKED = {
    "plain": {},
    "priorities": {"priorities": [1, 2, 0, 0, 4, 1]},
    "minimum rates": {"min_rates": 1.0},
    "amplifiers": {"amplifier": ClassB(peak_dbm=22)},
}
each_problem = pytest.mark.parametrize("asked", ASKED.values(), ids=ASKED)


def in_pytorch(model):
    twin = model.variant()
    twin.cells.policy.register_forward_hook(lambda *_: None)
    return twin


@each_problem
def test_without_a_round_a_station_needs_its_own_channels_alone(asked):
    other = in_cells(seed=1)
    other[:, 1] = H[:, 1]
    own, changed = (unfold.load().solve(Problem(h, cells=3, **asked), rounds=0) for h in (H, other))
    np.testing.assert_allclose(changed.W[:, 1], own.W[:, 1], atol=1e-12)
    assert not np.allclose(changed.W[:, 0], own.W[:, 0]) and not own.exchanged.any()


@each_problem
def test_a_station_learns_of_the_others_through_the_backhaul_alone(asked, monkeypatch):
    """With the broadcasts played back, the others' channels may be anything."""
    exchange, told, sent = backhaul.Backhaul.exchange, [], []

    def recorded(self, report):
        sent.extend(np.asarray(each) for each in report)
        told.append(exchange(self, report))
        return told[-1]

    monkeypatch.setattr(backhaul.Backhaul, "exchange", recorded)
    design = unfold.load().solve(Problem(H, cells=3, **asked), rounds=2)
    assert len(told) == 2 and all(np.isrealobj(each) for each in sent)
    for_each_round = 3 * (6 + 2 + 1 + 2 * ("min_rates" in asked))
    assert sum(each.size for each in sent) == design.exchanged.sum() == 2 * 2 * for_each_round

    other = in_cells(seed=1)
    other[:, 1] = H[:, 1]
    honest = unfold.load().solve(problem := Problem(other, cells=3, **asked), rounds=2)
    playback = iter(told)
    monkeypatch.setattr(backhaul.Backhaul, "exchange", lambda *_: next(playback))
    played = unfold.load().solve(problem, rounds=2)
    np.testing.assert_allclose(played.W[:, 1], design.W[:, 1], atol=1e-10)
    assert not np.allclose(honest.W[:, 1], design.W[:, 1], atol=1e-6)


def test_the_numbers_sent_do_not_grow_with_the_antennas():
    small, large = (unfold.load().solve(Problem(in_cells(antennas=n), cells=3)) for n in (4, 40))
    np.testing.assert_array_equal(small.exchanged, large.exchanged)


@strategies.composite
def networks(draw):
    cells, users = draw(strategies.integers(2, 5)), draw(strategies.integers(1, 5))
    antennas, lowest_db = users + draw(strategies.integers(0, 24)), draw(strategies.floats(-30, 30))
    seed = draw(strategies.integers(0, 10**6))
    system = System(
        power_dbm=draw(strategies.floats(0, 45)), dac_bits=draw(strategies.integers(1, 12))
    )
    H = in_cells(2, cells, users, antennas, (lowest_db, lowest_db + 20), seed)
    return Problem(H, system, cells=cells), draw(strategies.integers(0, 4))


@settings(max_examples=25)
@given(networks())
def test_the_kernels_equal_pytorch_and_the_model(case):
    (problem, rounds), model = case, unfold.load()
    design, system = model.solve(problem, rounds=rounds), problem.system
    twin = in_pytorch(model).solve(problem, rounds=rounds)
    np.testing.assert_allclose(design.history, twin.history, rtol=1e-6)
    np.testing.assert_allclose(design.sinr, problem.score(design).sinr, rtol=1e-9, atol=1e-15)
    ee = score_cells(problem.H, design.W, design.p, system.power_dbm, system.dac_bits)[0]
    np.testing.assert_allclose(design.ee / 1e6, ee, rtol=1e-9)


def test_the_kernels_take_priorities_threads_and_one_network():
    model, channels = unfold.load(), in_cells(9, 4, 4, 300)
    priorities = np.random.default_rng(0).integers(0, 3, (9, 16))
    problem = Problem(channels, cells=4, priorities=priorities)
    design = model.solve(problem, threads=2)
    np.testing.assert_allclose(design.history, in_pytorch(model).solve(problem).history, rtol=1e-6)
    np.testing.assert_allclose(design.history[:, -1], design.priority_ee)
    last = model.solve(Problem(channels[-1], cells=4, priorities=priorities[-1]))
    np.testing.assert_array_equal(last.W, design.W[-1])
    assert not np.shares_memory(design.H, problem.checked.H)


@each_problem
def test_degenerate_channels_give_feasible_designs(asked):
    for name, channels in hard_networks().items():
        design = unfold.load().solve(problem := Problem(channels, cells=3, **asked))
        assert is_feasible(design.W, design.p, problem.system).all(), name
        np.testing.assert_allclose(design.ee, problem.score(design).ee, rtol=1e-9, err_msg=name)
        assert design.ee.all() or name in ("zero", "raw")


def test_the_traced_form_is_the_same_design_with_slopes():
    model, traced = unfold.load(), torch.tensor(H, requires_grad=True)
    design = model(Problem(traced, cells=3), rounds=1)
    due = model.solve(Problem(H, cells=3), rounds=1)
    np.testing.assert_allclose(design.numpy().ee, due.ee, rtol=1e-6)
    design.ee.log().sum().backward()
    for slopes in (traced.grad, model.cells.policy.encoder.grad):
        assert slopes.isfinite().all() and slopes.any()


def test_a_users_rounds_and_forward_are_honoured():
    class Free(Rounds):
        def first_terms(self, station, policy, local):
            return station.alone()

    class Watched(unfold.UnfoldedSolver):
        def forward(self, problem, **options):
            seen.append(options)
            return super().forward(problem, **options)

    model, problem, seen = unfold.load(), Problem(H, cells=3), []
    model.cells.iteration = Free()
    alone = model.solve(np.stack([H[0, b, 2 * b : 2 * b + 2] for b in range(3)]))
    np.testing.assert_allclose(model.solve(problem, rounds=0).p[0], alone.p, rtol=1e-3)
    assert Watched().solve(problem, rounds=1).rounds.tolist() == [1, 1] and seen == [{"rounds": 1}]


def test_a_network_of_another_width_runs_in_pytorch():
    model, problem = unfold.load(), Problem(H, cells=3)
    policy = model.cells.policy
    assert model.is_compiled("cells")
    for name, rows, columns in (
        ("encoder", 21, 5),
        ("mixer", 5, 5),
        ("context", 10, 5),
        ("decoder", 5, 8),
    ):
        setattr(policy, name, torch.nn.Parameter(getattr(policy, name)[:rows, :columns]))
    assert not model.is_compiled("cells")
    np.testing.assert_array_equal(model.solve(problem).W, in_pytorch(model).solve(problem).W)


@given(strategies.integers(1, 6), strategies.integers(0, 10**6))
def test_the_least_powers_are_feasible_and_never_more(users, seed):
    random = np.random.default_rng(seed)
    W = torch.tensor(random.normal(size=(4, 7, 2 * users)).view(complex))
    W = W * torch.tensor(10 ** random.uniform(-3, 0, (4, 1, users)))
    enough = users * W.abs().square().sum(1)
    p = least_powers(W, enough)
    assert is_feasible(W, p, System(power_dbm=90), 1e-12).all()
    assert (p.sum(-1) <= (W.mH @ W).abs().sum((1, 2)) * (1 + 1e-12)).all()


def munich(samples, **settings):
    channels = ChannelSettings(**{"cells": 3, "gain": "physical"} | settings)
    return Problem(open_channels(channels).draw(samples), cells=channels.cells)


def with_rounds_of(other, model):
    twin = model.variant()
    twin.cells = other.cells
    return twin


def test_learning_beats_the_untrained_rounds_and_the_fixed_steps():
    model, problem = unfold.load(), munich(100, antennas=8)
    learned = model.solve(problem).history.mean(0)
    plain, fixed = (
        with_rounds_of(each, model).solve(problem).history.mean(0)
        for each in (model.untrained(), model.tuned())
    )
    assert (learned > 1.001 * fixed).all() and fixed[-1] > 1.01 * plain[-1]
    assert (np.diff(learned) > 0).all()


def test_two_rounds_keep_the_minimum_rates_that_no_round_misses():
    problem, model = replace(munich(30, antennas=32), min_rates=1.0), unfold.load()
    first, last = (model.solve(problem, rounds=count) for count in (0, 2))
    nearly = [((each.rates > 0.5) & ~each.meets_floor).sum() for each in (first, last)]
    assert nearly[0] > 20 and nearly[1] <= 2
    assert last.meets_floor.sum() > first.meets_floor.sum()


@pytest.mark.parametrize(
    ("name", "least"), [("default", 0.99), ("strong", 0.99), ("crowded", 0.97)]
)
def test_the_shipped_rounds_on_the_reference(name, least, reference_dir, shared_cells):
    stored = np.load(reference_dir / f"reference/cells/{name}.npz")
    for rounds, due in ((2, least * stored["ee_best"]), (0, 0.995 * stored["ee_shy"])):
        design = unfold.load().solve(Problem(stored["H"], cells=3), rounds=rounds)
        ee = shared_cells.score(stored["H"], design.W, design.p)[0]
        np.testing.assert_allclose(design.ee / 1e6, ee, rtol=1e-5)
        assert ee.mean() >= due.mean()


@pytest.mark.parametrize(("gain", "least"), [("physical", 1.03), ("deepmimo", 0.99)])
def test_the_rounds_do_not_overdrive_small_amplifiers(gain, least):
    channels = open_channels(ChannelSettings(cells=3, antennas=8, gain=gain)).draw(6)
    design = unfold.load().solve(Problem(channels, cells=3, amplifier=ClassB(peak_dbm=0)))
    assert design.ee.mean() > least * design.history[:, 0].mean()

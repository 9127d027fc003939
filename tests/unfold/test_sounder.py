"""The sounder: its kernel, its promises, its training and its files."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import example, given, settings, strategies

import milac
import train
import unfold
from classical.sounding.sparse_bayes import SparseBayes
from data import ChannelSettings, open_channels
from evaluation.imperfections import on_the_truth
from milac import System, Uplink
from tests.helpers import rayleigh, run_main
from unfold.sounding.settings import SounderShape
from unfold.sounding.sites import site_of

SYSTEM = System()
SMALL = ("--users", 2, "--antennas", 8, "--gain", "physical", "--modes", 16, "--workers", 1)
BRIEF = ("--train-samples", 400, "--validation-samples", 40, "--batch-size", 16)
shipped = cache(lambda gain, slots: unfold.load_sounder(gain=gain, slots=slots))


def draw(samples, gain="physical", **more):
    return open_channels(ChannelSettings(gain=gain, **more)).draw(samples)


def silent(H):
    """A `hear` without noise."""
    return lambda probes: H @ (probes[:, None] if H.ndim > probes.ndim else probes)


def share(sounder, H, **options):
    design = sounder.solve(Uplink(H), len(H), **options)
    return on_the_truth(design, H, SYSTEM).ee.mean() / sounder.designed(H, SYSTEM).ee.mean()


def errors(estimate, other):
    return np.linalg.norm(estimate - other, axis=-1) / np.linalg.norm(other, axis=-1)


@pytest.mark.parametrize(
    ("gain", "slots", "least"),
    [("deepmimo", 1, 0.85), ("deepmimo", 2, 0.95), ("physical", 1, 0.93), ("physical", 2, 0.985)],
)
def test_the_shipped_sounders_reach_their_share_of_perfect_knowledge(gain, slots, least):
    assert least <= share(shipped(gain, slots), draw(1000, gain)) < 1


def test_it_hears_passive_probes_once_a_slot_and_designs_for_its_estimate():
    H, sounder, probes = draw(5), shipped("physical", 2), []
    design = sounder.solve(lambda A: (probes.append(A), H @ A)[1], 5)
    assert [each.shape for each in probes] == [(5, 64, 4)] * 2
    assert np.linalg.norm(probes, 2, (-2, -1)).max() <= 1 + 1e-6
    assert (probes[0] == probes[0][0]).all() and not np.allclose(probes[1], probes[1][0])
    assert 1e-3 < np.median(errors(design.H, H)) < 0.5
    np.testing.assert_allclose(milac.score(design.H, design.W, design.p, SYSTEM).ee, design.ee)
    assert milac.is_feasible(design.W, design.p, SYSTEM).all()


@pytest.mark.parametrize(("slots", "shared"), [(1, [1]), (2, [1, 1]), (4, [1, 1, 0, 0])])
def test_fixed_slots_are_not_aimed_and_the_prior_weighs_them_together(slots, shared):
    H, probes, sizes = rayleigh(3, 2, 8), [], []
    sounder = unfold.Sounder(SounderShape(users=2, antennas=8, slots=3, fixed_slots=2, modes=4))
    sounder.site.register_forward_hook(lambda _, given, out: sizes.append(given[0].y.shape[-1]))
    sounder.estimate(lambda A: (probes.append(A), H @ A)[1], 3, slots=slots)
    assert [(each == each[0]).all() for each in probes] == shared
    assert sizes == [2 * sum(shared)]


def test_more_slots_than_it_trained_for_help_and_fewer_are_served():
    shares = [share(shipped("deepmimo", 2), draw(300, "deepmimo"), slots=n) for n in (1, 2, 4, 8)]
    assert 0.75 < shares[0] < shares[1] < shares[2] < shares[3]


def in_double(sounder):
    sounder.D = sounder.double().D.cdouble()
    return sounder


@pytest.mark.parametrize(("slots", "has_floors"), [(1, False), (3, True), (5, False)])
def test_the_kernel_is_the_twin_of_the_layers(slots, has_floors):
    H, sounder, calls = draw(40), in_double(unfold.load_sounder(gain="physical", slots=3)), []
    compiled = sounder.estimate(Uplink(H), 40, slots=slots, has_floors=has_floors)
    sounder.layers.policy.register_forward_hook(lambda *_: calls.append(1))
    eager = sounder.estimate(Uplink(H), 40, slots=slots, has_floors=has_floors)
    assert len(calls) == slots * sounder.shape.layers
    assert errors(compiled, eager).max() < 1e-5


def test_single_precision_costs_no_ee():
    H, eager = draw(300), unfold.load_sounder(gain="physical")
    eager.site.register_forward_hook(lambda *_: None)
    assert share(eager, H) == pytest.approx(share(shipped("physical", 2), H), abs=5e-4)


@settings(max_examples=8)
@given(
    strategies.integers(1, 5),
    strategies.integers(0, 6),
    strategies.integers(1, 2),
    strategies.integers(1, 40),
    strategies.sampled_from([(2, 1), (2, 2), (3, 2)]),
)
@example(3, 6, 1, 9, (3, 2))
def test_the_kernel_is_their_twin_at_any_size(users, spare, rows, modes, slots):
    shape = SounderShape(users=users, antennas=rows * (users + spare), array_rows=rows, modes=modes)
    shape = replace(shape, slots=slots[0], fixed_slots=slots[1])
    H, sounder = rayleigh(4, users, shape.antennas, (0, 15)), in_double(unfold.Sounder(shape))
    with torch.no_grad():
        for each in sounder.parameters():
            each += 0.05 * torch.randn(each.shape, generator=torch.Generator().manual_seed(modes))
    compiled = sounder.estimate(Uplink(H), 4)
    sounder.site.register_forward_hook(lambda *_: None)
    assert errors(compiled, sounder.estimate(Uplink(H), 4)).max() < 1e-5


def test_the_kernel_follows_a_change_of_the_weights():
    H, sounder = draw(3), unfold.load_sounder(gain="physical")
    before = sounder.estimate(silent(H), 3)
    with torch.no_grad():
        sounder.doubts[0] += 1
    np.testing.assert_allclose(sounder.estimate(silent(H), 3), np.e * before, rtol=1e-5)
    for table in (sounder.site.log_spectra, sounder.probing.patterns):
        before = sounder.estimate(silent(H), 3)
        with torch.no_grad():
            table.copy_(table.flip(1))
        assert errors(sounder.estimate(silent(H), 3), before).max() > 0.1


def test_order_batch_phase_and_a_flat_band_change_nothing():
    H, sounder = draw(12), shipped("physical", 2)

    def estimate(H):
        return sounder.estimate(silent(H), len(H))

    plain, order = estimate(H), [2, 0, 3, 1]
    assert errors(estimate(H[:, order]), plain[:, order]).max() < 1e-6
    assert errors(estimate(1j * H), 1j * plain).max() < 1e-6
    np.testing.assert_array_equal(estimate(H[3:4]), plain[3:4])
    assert np.median(errors(estimate(H[:, None].repeat(3, 1)), plain[:, None])) < 1e-3


def test_users_without_a_channel_are_left_off():
    design = shipped("physical", 2).solve(silent(draw(3) * [[1], [0], [1], [0]]), 3)
    assert design.ee.all() and (design.rates[:, 1::2] < 1e-9).all()
    assert not shipped("physical", 2).solve(silent(0 * draw(1)), 1).ee.any()


def test_over_a_band_the_subcarriers_share_their_angles():
    H, sounder = draw(30, "deepmimo", band=8), shipped("deepmimo", 2)
    joint = sounder.estimate(Uplink(H), 30)
    apart = sounder.estimate(Uplink(H.reshape(-1, 4, 64)), 240).reshape(H.shape)
    assert np.median(errors(joint, H)) < np.median(errors(apart, H))
    assert share(sounder, H) > 0.9


@pytest.mark.parametrize(("band", "samples"), [(None, 300), (2, 8)])
def test_promised_floors_hold_on_the_true_channel(band, samples):
    H, sounder = draw(samples, band=band), shipped("physical", 3)
    design = sounder.solve(hear := Uplink(H), samples, min_rates=1.0)
    holds, promised = on_the_truth(design, H, SYSTEM).meets_floor, design.meets_floor
    assert hear.slots == 4
    assert (holds & promised).sum() >= (0.95 if band else 0.99) * promised.sum()
    assert holds.sum() >= 0.85 * sounder.designed(H, SYSTEM, min_rates=1.0).meets_floor.sum()
    assert (SYSTEM.alpha * design.p.sum(-1) <= SYSTEM.budget_w * (1 + 1e-9)).all()
    unchecked = sounder.designed(sounder.estimate(Uplink(H), samples), SYSTEM, min_rates=1.0)
    # Measured: 907 floors against 965 on one subcarrier, and 22 against 24 over the band.
    assert on_the_truth(unchecked, H, SYSTEM).meets_floor.sum() < 0.95 * holds.sum()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.solve(Uplink(rayleigh(2, 4, 8)), 2), "K = 4 and N = 64"),
        (lambda s: s.solve(Uplink(rayleigh(2, 3, 64)), 2), "train an estimator with --users 3"),
        (lambda s: s.solve(None, 0), "samples must be"),
        (lambda s: s.solve(None, 1, slots=0), "slots must be"),
        (lambda s: s.solve(None, 1, None, [0, 1], min_rates=1), "one weight"),
        (lambda s: unfold.load_sounder(slots=9), "deepmimo-1, deepmimo-2"),
        (lambda s: unfold.load_sounder(unfold.storage.SHIPPED), "holds no learned estimator"),
        (
            lambda s: unfold.load(unfold.storage.SHIPPED.with_name("sounder-physical-1.pt")),
            "holds a learned channel estimator",
        ),
    ],
)
def test_what_does_not_fit_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(shipped("deepmimo", 2))


def test_much_weaker_pilots_draw_a_warning():
    with pytest.warns(UserWarning, match="over 10 dB from"):
        shipped("physical", 2).solve(silent(draw(1)), 1, System(pilot_dbm=0))


def test_a_saved_sounder_opens_whole_and_a_newer_one_is_refused(tmp_path):
    H, sounder, file = draw(2), shipped("physical", 2), tmp_path / "own.pt"
    unfold.save_sounder(sounder, file)
    np.testing.assert_array_equal(
        *(s.estimate(silent(H), 2) for s in (sounder, unfold.load_sounder(file)))
    )
    torch.save(torch.load(file) | {"format_version": 99}, file)
    with pytest.raises(ValueError, match="99"):
        unfold.load_sounder(file)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--parts", "varactor"), ("--band", 2)])
def test_training_beats_the_untrained_sounder(flags, tmp_path):
    assert (
        run_main(train, "--slots", 1, "--steps", 120, *SMALL, *BRIEF, *flags, "--out", tmp_path)
        == 0
    )
    sounder, band = unfold.load_sounder(tmp_path), 2 if "--band" in flags else None
    source = open_channels(ChannelSettings(users=2, antennas=8, gain="physical", band=band))
    untrained = unfold.Sounder(sounder.shape, sounder.hardware)
    untrained.fit(site_of(source, SYSTEM, False, 400), SYSTEM)
    H = source.draw(200)
    assert 1 - share(sounder, H) < 0.8 * (1 - share(untrained, H))
    if sounder.hardware:
        probes = []
        design = sounder.solve(lambda A: (probes.append(A), H[:2] @ A)[1], 2, min_rates=0.5)
        built = milac.lossy_mapping(
            np.array([sounder.probing.capacitance[0], design.capacitance[0]]), 2
        )
        np.testing.assert_allclose(built, [each[0] for each in probes], atol=1e-6)
        assert np.linalg.norm(built[0], 2) < 0.99  # its loss


OWN = """
import torch, unfold
from classical.sounding.sparse_bayes import SparseBayes

class Scaled(SparseBayes):
    def __init__(self):
        super().__init__()
        self.factor = torch.nn.Parameter(torch.ones(()))

    def features(self, *given):
        return self.factor * super().features(*given)

class Own(unfold.Sounder):
    def __init__(self, shape, hardware):
        super().__init__(shape, hardware)
        self.layers.iteration = Scaled()
"""


@pytest.mark.slow
def test_a_users_sounder_trains_on_a_file_and_resumes(tmp_path):
    (tmp_path / "mine.py").write_text(OWN)
    np.save(tmp_path / "H.npy", draw(100, users=2, antennas=8))
    flags = ("--slots", 2, "--steps", 6, "--modes", 4, "--channels", tmp_path / "H.npy", *BRIEF)
    flags += ("--model", f"{tmp_path / 'mine.py'}:Own", "--workers", 1, "--out", tmp_path / "run")
    assert run_main(train, *flags) == 0
    kept, first = (unfold.load_sounder(tmp_path / "run" / n) for n in ("model.pt", "last.ckpt"))
    assert isinstance(first.layers.iteration, SparseBayes) and first.layers.iteration.factor != 1
    assert not first.is_stock
    (tmp_path / "run" / "model.pt").unlink()
    assert run_main(train, *flags, "--resume") == 0
    assert unfold.load_sounder(tmp_path / "run").probing.patterns.equal(kept.probing.patterns)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--slots 2 --mixture fixed", "--mixture does not combine with --slots"),
        ("--slots 2 --model mlp", "does not combine with a black box"),
        ("--slots 2 --parts varactor --control-bits 4", "--control-bits does not combine"),
        ("--pilot-dbm 10", "it needs --slots"),
        ("--slots 2 --fixed-slots 3", "must not exceed --slots"),
        ("--modes 8", "applies only with --slots"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, message, tmp_path, capsys):
    assert run_main(train, *flags.split(), "--out", tmp_path) == 2
    assert message in capsys.readouterr().err

"""What a caller's `hear` may do, what is checked of its answers, and large batches."""

import warnings

import numpy as np
import pytest
import torch

import unfold
from classical.sounding.listening import Listener, orthonormal
from classical.sounding.sparse_bayes import Evidence
from data import ChannelSettings, open_channels
from milac import System, Uplink, Varactor
from tests.helpers import rayleigh
from unfold.sounding.hardware import Hardware
from unfold.sounding.settings import SounderShape

SHAPE = SounderShape(users=2, antennas=8, slots=3, fixed_slots=2, modes=4)


def channels(samples, band=None):
    settings = ChannelSettings(users=2, antennas=8, gain="physical", band=band)
    return open_channels(settings).draw(samples, "train")


def sounder_for(path, band=None):
    parts = Hardware.of(Varactor(), "star", System(), 2, 8, band) if path == "parts" else None
    sounder = unfold.Sounder(SHAPE, parts)
    if path == "pytorch":
        sounder.site.register_forward_hook(lambda *_: None)
    return sounder


class Careless:
    """Overwrites its probes, and answers in one array that it fills again."""

    def __init__(self, hear):
        self.hear, self.answer = hear, None

    def __call__(self, probes):
        heard = self.hear(probes)
        probes *= 1j * np.arange(probes.shape[-2])[:, None]
        self.answer = heard if self.answer is None else self.answer
        self.answer[:] = heard
        return self.answer


@pytest.mark.parametrize("floors", [None, 1.0])
@pytest.mark.parametrize(
    ("path", "band"),
    [
        ("compiled", None),
        ("pytorch", None),
        pytest.param("compiled", 2, marks=pytest.mark.slow),
        pytest.param("parts", None, marks=pytest.mark.slow),
    ],
)
def test_hear_may_change_its_probes_and_refill_its_answer(path, band, floors):
    H, sounder = channels(3, band), sounder_for(path)
    due, found = (
        sounder.solve(hear, 3, min_rates=floors) for hear in (Uplink(H), Careless(Uplink(H)))
    )
    for name in ("H", "W", "p"):
        np.testing.assert_array_equal(getattr(found, name), getattr(due, name))


def test_the_controls_pilots_survive_such_a_hear():
    H, probes = channels(3), orthonormal(torch.tensor(rayleigh(2, 8, 2)))[:, None, None]
    ask = Listener(Careless(lambda A: H @ A), 3, 2, 1.0)
    pilots = ask(probes[0].clone()).then(ask(probes[1].clone()))
    np.testing.assert_allclose(pilots.heard[:, 0], H @ np.hstack(probes[:, 0, 0].numpy()))
    assert not np.shares_memory(ask.answer(probes[0, 0].numpy()), ask.hear.answer)


@pytest.mark.parametrize(
    ("band", "spoil", "message"),
    [
        (None, lambda Z: Z[:, None].repeat(3, 1), r"\[3, 3, 2, 2\] after \[3, 2, 2\]"),
        (None, lambda Z: Z[:, None], r"\[3, 1, 2, 2\] after \[3, 2, 2\]"),
        (None, lambda Z: Z[:1], "for 3 samples"),
        (None, lambda Z: Z * np.inf, "infinity"),
        pytest.param(3, lambda Z: Z[:, 0], r"after \[3, 3, 2, 2\]", marks=pytest.mark.slow),
        pytest.param(3, lambda Z: Z[:, :1], r"after \[3, 3, 2, 2\]", marks=pytest.mark.slow),
    ],
)
def test_a_wrong_answer_in_the_checking_slot_is_refused(band, spoil, message):
    hear = Uplink(channels(3, band))

    def wrong_at_last(probes):
        heard = hear(probes)
        return spoil(heard) if hear.slots > SHAPE.slots else heard

    with np.errstate(invalid="ignore"), pytest.raises(ValueError, match=message):
        sounder_for("compiled").solve(wrong_at_last, 3, min_rates=1.0)


@pytest.mark.parametrize(("gain", "slots"), [("physical", 3), ("deepmimo", 2)])
@pytest.mark.parametrize(("excess_db", "warns"), [(-10, False), (0, False), (6, True)])
def test_more_noise_than_is_stated_draws_a_warning_about_the_floors(gain, slots, excess_db, warns):
    H = open_channels(ChannelSettings(gain=gain)).draw(40)
    hear = Uplink(H, System(pilot_dbm=System.pilot_dbm - excess_db))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        unfold.load_sounder(gain=gain, slots=slots).solve(hear, len(H), min_rates=0.5)
    assert ["more noise than" in str(each.message) for each in caught] == [True] * warns
    assert hear.slots == slots + 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gains_db", [(-20, -10), (0, 10), (30, 60)])
def test_channels_that_the_prior_does_not_expect_are_not_taken_for_noise(gains_db):
    H = rayleigh(100, 4, 64, gains_db)
    assert unfold.load_sounder().solve(Uplink(H), 100, min_rates=0.1).meets_floor.shape == (100, 4)


@pytest.mark.parametrize(("path", "band"), [("pytorch", None), ("pytorch", 3), ("parts", 3)])
@pytest.mark.parametrize("entries", [1, 3000])
def test_a_batch_is_estimated_in_parts_from_one_call_a_slot(path, band, entries, monkeypatch):
    H, sounder, sizes, of = channels(7, band), sounder_for(path, band), [], Evidence.of
    sounder.D = sounder.double().D.cdouble()
    whole = sounder.estimate(Uplink(H), 7)
    monkeypatch.setattr("unfold.sounding.sounder.ENTRIES", entries, raising=False)
    monkeypatch.setattr(Evidence, "of", lambda y, D: (sizes.append(len(y.heard)), of(y, D))[1])
    np.testing.assert_allclose(sounder.estimate(hear := Uplink(H), 7), whole, rtol=1e-9)
    assert hear.slots == 3 and max(sizes) < 7 and sum(sizes) == 2 * 7

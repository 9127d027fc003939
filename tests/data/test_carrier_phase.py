"""A path's gain at the carrier is a exp(-j 2 pi f tau), whether or not its files say so."""

import json

import numpy as np
import pytest

from data import ChannelSettings, open_channels
from milac import System

LIGHT, CARRIER = 299_792_458.0, 3.5e9
SIONNA, INSITE = "Sionna Ray Tracing", "Remcom Wireless Insite"
pytestmark = pytest.mark.filterwarnings("error")


def two_rays(
    folder,
    has_phase=False,
    tracer=SIONNA,
    receivers=30,
    detour=1.0,
    codes=False,
    offset=0.0,
    frequency=CARRIER,
    stations=1,
):
    """A direct ray, lengthened by `detour`, and one off the ground. Returns the true gains."""
    x, zero = np.linspace(20, 300, receivers), np.zeros(receivers)
    length = detour * np.stack([np.hypot(x, 10 - 1.5), np.hypot(x, 10 + 1.5)], 1)
    bare = np.array([1, -0.7]) * np.exp(1j * offset) * 1e-2 / length
    true = bare * np.exp(-2j * np.pi * CARRIER * length / LIGHT)
    matrices = {
        "delay": length / LIGHT,
        "power": 20 * np.log10(abs(bare)),
        "phase": np.angle(true if has_phase else bare, deg=True),
        "rx_pos": np.stack([x, zero, zero + 1.5], 1),
        "tx_pos": np.array([[0, 0, 10.0]]),
        **dict.fromkeys(("aoa_az", "aod_az", "aoa_el", "aod_el"), 0 * length + 90),
    } | ({"inter": 0 * length + [0, 1]} if codes else {})
    folder.mkdir(exist_ok=True)
    for station in range(stations):
        for name, matrix in matrices.items():
            np.savez(folder / f"{name}_t000_tx{station:03}_r001.npz", **{name: matrix})
    sets = {
        "a": {"id": 0, "is_tx": True, "is_rx": False, "num_points": stations},
        "b": {"id": 1, "is_tx": False, "is_rx": True, "num_points": receivers},
    }
    tracing = {"raytracer_name": tracer, "frequency": frequency}
    (folder / "params.json").write_text(json.dumps({"rt_params": tracing, "txrx_sets": sets}))
    return true.sum(1)


def gains(folder, **settings):
    one = {"antennas": 1, "users": 1, "subcarrier": 0, "gain": "physical"}
    source = open_channels(ChannelSettings(scenario=folder, **one, **settings))
    rows = source.user_channels(np.arange(len(source.valid)))
    return rows[:, 0] * 10 ** ((System().noise_dbm - 30) / 20)


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"receivers": 2},
        {"tracer": "another"},
        {"tracer": INSITE},
        {"offset": 0.8},  # as of circular polarisation
        {"codes": True, "detour": 1.3},  # delays with an offset
    ],
)
def test_a_missing_phase_is_added_with_a_notice_and_one_that_is_there_is_kept(tmp_path, form):
    true = two_rays(tmp_path, **form)
    with pytest.warns(UserWarning, match="lack the carrier's phase, so it is added"):
        np.testing.assert_allclose(gains(tmp_path), true, rtol=1e-5)
    np.testing.assert_allclose(gains(tmp_path, carrier_phase="add"), true, rtol=1e-5)
    assert not np.allclose(abs(gains(tmp_path, carrier_phase="stored")), abs(true), 0.1, 0)

    two_rays(tmp_path, has_phase=True, **form)
    np.testing.assert_allclose(gains(tmp_path), true, rtol=1e-5)
    with pytest.raises(ValueError, match="have the carrier's phase already"):
        gains(tmp_path, carrier_phase="add")


@pytest.mark.parametrize("has_phase", [False, True])
@pytest.mark.parametrize("form", [{"detour": 1.3}, {"receivers": 1}])
def test_files_that_cannot_show_it_say_so_and_take_the_setting(tmp_path, form, has_phase):
    true = two_rays(tmp_path, has_phase, **form)
    with pytest.warns(UserWarning, match="do not show.*--carrier-phase add"):
        unsettled = gains(tmp_path)
    np.testing.assert_array_equal(unsettled, gains(tmp_path, carrier_phase="stored"))
    settled = gains(tmp_path, carrier_phase="stored" if has_phase else "add")
    np.testing.assert_allclose(settled, true, rtol=1e-5)


def test_wireless_insite_needs_no_direct_path(tmp_path):
    true = two_rays(tmp_path, True, INSITE, detour=1.3)
    np.testing.assert_allclose(gains(tmp_path), true, rtol=1e-5)


def test_the_phase_needs_a_frequency_and_paths(tmp_path):
    two_rays(tmp_path, frequency=None)
    with pytest.raises(ValueError, match="no frequency.*--carrier-phase stored"):
        gains(tmp_path)
    with pytest.raises(ValueError, match="--carrier-phase add needs"):
        ChannelSettings(channels="H.npy", carrier_phase="add")


def test_the_bundled_direct_paths_turn_with_their_length():
    rays = open_channels().rays
    users, paths = np.nonzero(rays.interactions == 0)
    distance = np.linalg.norm(rays.matrices["rx_pos"][users].astype(float) - rays.tx_pos, axis=1)
    found = np.exp(1j * np.deg2rad(rays.matrices["phase"][users, paths]))
    assert len(users) > 2000
    np.testing.assert_allclose(found, np.exp(-2j * np.pi * CARRIER * distance / LIGHT), atol=0.01)


def test_the_shared_two_rays(reference_dir):
    folder = reference_dir / "inputs/arrays"
    with pytest.warns(UserWarning, match="carrier's phase"), np.load(folder / "right.npz") as right:
        found = gains(folder / "sionna_two_ray")
        np.testing.assert_allclose(found, right["sionna_two_ray"].ravel(), rtol=1e-4)


@pytest.mark.parametrize("name", ["downtown_3p5", "newyork_3p5"])
def test_the_shared_scenarios_show_their_phase_whatever_the_tracer(reference_dir, name):
    from data.phases import with_carrier_phase

    rays = open_channels(ChannelSettings(scenario=reference_dir / "scenarios" / name)).rays
    for codes in (rays.interactions, None):
        nameless = rays._replace(tracer="", interactions=codes)
        assert with_carrier_phase(nameless, "auto", name)[1] == "included"


def test_a_notice_names_the_chosen_station(tmp_path):
    two_rays(tmp_path, stations=3)
    with pytest.warns(UserWarning, match=r"\(base station 1 of 0 to 2\)"):
        gains(tmp_path, base_station=1)

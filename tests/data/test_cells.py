"""Several cells: H[s, b, u] is the row from station b to user u, who is in cell u // K."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from data import ChannelSettings, Scenario, StatisticalModel, open_channels, with_carrier
from data.download import BUNDLED_FOLDER
from data.hexagons import LEAST_DISTANCE_M, RADIUS_M, SITE_DISTANCE_M
from data.settings import BUNDLED_CELLS
from milac import System
from tests.data.writers import read, warned_by
from tests.helpers import rayleigh

pytestmark = pytest.mark.filterwarnings("error")
SPLITS = ("train", "validation", "test")
OWN = np.arange(6) // 2
LINKS = rayleigh(15, 6, 4, (0, 0)).reshape(5, 3, 6, 4)
H = LINKS * np.where(np.arange(3)[:, None] == OWN, 10, 0.1)[..., None]


def opened(**settings):
    return open_channels(ChannelSettings(**{"cells": 3, "antennas": 8} | settings))


@pytest.fixture(scope="module")
def munich():
    return opened()


@pytest.fixture
def copied_trace(tmp_path):
    return shutil.copytree(BUNDLED_FOLDER / BUNDLED_CELLS, tmp_path / "mine")


@pytest.fixture
def saved(tmp_path):
    def save(array):
        np.save(tmp_path / "H.npy", array)
        return tmp_path / "H.npy"

    return save


def assert_is_each_stations_own(source):
    """Against the scenario of each single station, with the users found by their places."""
    drawn, (sites, places) = source.draw(20, "all", 1), source.places(20, "all", 1)
    own, gains = source.settings, []
    assert drawn.shape == (20, own.cells, own.cells * 4, 8) and drawn.dtype == complex
    for b in range(own.cells):
        scenario = own.scenario or BUNDLED_CELLS
        one = open_channels(
            replace(own, cells=None, scenario=scenario, base_station=own.base_station + b)
        )
        receiver = {
            tuple(xy): i for i, xy in enumerate(one.rays.matrices["rx_pos"][:, :2].tolist())
        }
        users = np.array([[receiver[tuple(xy)] for xy in sample] for sample in places.tolist()])
        np.testing.assert_allclose(drawn[:, b], one.user_channels(users), rtol=1e-5)
        np.testing.assert_array_equal(drawn[:, b].any(-1), one.valid[users])
        np.testing.assert_array_equal(sites[b], one.rays.tx_pos[:2])
        gains.append(np.nan_to_num(one.path_gains_db()[users], nan=-np.inf))
    assert (np.argmax(gains, 0) == np.arange(own.cells * 4) // 4).all()
    assert all(len(set(sample)) == len(sample) for sample in users)


@pytest.mark.parametrize(("cells", "first"), [(3, 0), (2, 1), (1, 2)])
def test_a_user_has_every_stations_row_and_belongs_to_the_strongest(cells, first):
    assert_is_each_stations_own(opened(cells=cells, base_station=first))


def test_the_reference_scenario(reference_dir):
    source = opened(scenario=reference_dir / "scenarios/newyork_3p5")
    assert_is_each_stations_own(source)
    assert source.describe()["users_by_cell"] == [367, 554, 715]


def test_the_bundled_trace_is_small_and_its_cells_overlap(munich):
    facts = munich.describe()
    assert munich.label == BUNDLED_CELLS and min(facts["users_by_cell"]) > 400
    assert facts["valid_users"] == sum(facts["users_by_cell"])
    assert (munich.draw(50).any(-1).sum(1) > 1).mean() > 0.7
    assert sum(path.stat().st_size for path in (BUNDLED_FOLDER / BUNDLED_CELLS).iterdir()) < 1.2e6
    assert with_carrier(System(carrier_hz=3.5e9), munich).carrier_hz == 3.5e9
    with pytest.warns(UserWarning, match="traced at 3.5 GHz"):
        with_carrier(System(carrier_hz=28e9), munich)


def test_every_stations_direct_paths_have_the_carriers_phase(munich):
    for station, stored in zip(
        munich.stations, opened(carrier_phase="stored").stations, strict=True
    ):
        direct = station.rays.interactions == 0
        cycles = 3.5e9 * station.rays.exact_delay[direct]
        added, bare = (
            abs(
                np.exp(
                    2j * (np.deg2rad(s.rays.matrices["phase"][direct]) + 2 * np.pi * cycles)
                ).mean()
            )
            for s in (station, stored)
        )
        assert direct.sum() > 100 and added > 0.99 and bare < 0.3


def test_a_station_without_direct_paths_follows_the_others_phase(copied_trace):
    delay = np.load(path := copied_trace / "delay_t000_tx001_r001.npz")["delay"]
    np.savez(path, delay=1.1 * delay)
    (copied_trace / "inter_t000_tx001_r001.npz").unlink()
    source, warned = warned_by(lambda: opened(scenario=copied_trace))
    assert [station.carrier_phase for station in source.stations] == ["added"] * 3
    assert "lack the carrier's phase" in warned and "do not show" not in warned


@pytest.mark.parametrize("area_m", [None, 40])
def test_a_receiver_keeps_its_split_whichever_stations_are_chosen(area_m):
    sources = opened(area_m=area_m), opened(cells=1, base_station=1, area_m=area_m)
    drawn = [np.concatenate([s.places(300, split)[1][:, -4:] for s in sources]) for split in SPLITS]
    spots = [{*map(tuple, places.reshape(-1, 2) // (area_m or 1))} for places in drawn]
    assert sum(map(len, spots)) == len(set().union(*spots))
    assert sum(len(sources[0].members(split)) for split in SPLITS) == sources[0].valid.sum()


@pytest.mark.parametrize("settings", [{}, {"channel_model": "rician"}])
def test_draws_are_seeded_and_other_sizes_extend_them(settings):
    source = opened(**settings)
    drawn, smaller = source.draw(5, "train", 2), source.nearest(2, 8).draw(3, "train", 2)
    np.testing.assert_array_equal(smaller, drawn[:3, :, [0, 1, 4, 5, 8, 9]])
    assert source.nearest(5, 16).draw(2).shape == (2, 3, 15, 16)
    np.testing.assert_array_equal(source.draw(5, "train", 2), drawn)
    assert not np.allclose(source.draw(5, "train", 3), drawn)
    assert not np.allclose(source.draw(5, "test", 2), drawn)
    assert source.fingerprint != opened(cells=2, **settings).fingerprint
    assert source.training_users(30).shape == (30, 8) and source.training_users(30).all()


def test_too_few_stations_or_users_are_refused_with_the_counts(munich):
    with pytest.raises(ValueError, match="needs 3 base stations, and munich_3p5 has 1"):
        opened(scenario="munich_3p5")
    with pytest.raises(ValueError, match="--base-station 1 needs 4 base stations, .* has 3"):
        opened(base_station=1)
    crowded = opened(users=128, antennas=128)
    with pytest.raises(ValueError, match="K = 128") as refusal:
        crowded.draw(1, "validation")
    assert all(str(munich.cell_sizes(s)) in str(refusal.value) for s in ("validation", "all"))
    assert crowded.has_split("train") and not crowded.has_split("validation")


def test_stations_with_other_receivers_are_refused(copied_trace):
    positions = np.load(path := copied_trace / "rx_pos_t000_tx002_r001.npz")["rx_pos"]
    positions[[0, 1]] = positions[[1, 0]]
    np.savez(path, rx_pos=positions)
    with pytest.raises(ValueError, match="station 2 .* 2 of its .* receivers are elsewhere"):
        opened(scenario=copied_trace)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"band": 4}, "--band does not combine with --cells"),
        ({"coupling": "dipoles"}, "--coupling does not combine with --cells"),
        ({"channels": "H.npy", "base_station": 1}, "--base-station .* or --cells"),
        ({"path_loss_exponent": 3}, "--path-loss-exponent applies only"),
        ({"cells": None, "channel_model": "rician", "path_loss_exponent": 3}, "only with --cells"),
        ({"cells": 0}, "cells"),
    ],
)
def test_settings_that_do_not_combine_are_refused_by_name(settings, message):
    with pytest.raises(ValueError, match=message):
        opened(**settings)


def test_what_knows_one_station_refuses_cells(munich):
    with pytest.raises(ValueError, match="moving users .* --cells"):
        munich.draw_moving(1.0, [0.0])
    with pytest.raises(ValueError, match="open_channels"):
        Scenario(munich.settings, System())
    with pytest.raises(ValueError, match="open_channels"):
        StatisticalModel(ChannelSettings(cells=3, channel_model="rayleigh"), 1e8)


def test_a_models_users_are_uniform_in_the_hexagons_of_a_grid():
    sites, places = opened(cells=7, channel_model="rayleigh").places(200)
    between = np.linalg.norm(sites[:, None] - sites, axis=-1)
    np.testing.assert_allclose(between[0, 1:], SITE_DISTANCE_M)
    np.testing.assert_allclose(np.sort(between)[:, 1], SITE_DISTANCE_M)
    distances = np.linalg.norm(places[:, None] - sites[:, None], axis=-1)
    assert (distances.argmin(1) == np.arange(28) // 4).all()
    own = distances.min(1)
    assert own.min() >= LEAST_DISTANCE_M and 0.97 * RADIUS_M < own.max() <= RADIUS_M
    hexagon, hole = np.sqrt(3) / 2 * SITE_DISTANCE_M**2, np.pi * LEAST_DISTANCE_M**2
    assert (own < 200).mean() == pytest.approx((np.pi * 200**2 - hole) / (hexagon - hole), abs=0.02)


@pytest.mark.parametrize("model", ["rayleigh", "rician", "saleh-valenzuela"])
def test_a_models_links_fade_independently_around_their_path_loss(model):
    source = opened(cells=9, channel_model=model, path_gain_db=-7, path_loss_exponent=3)
    sites, places = source.places(10)
    distances = np.linalg.norm(places[:, None] - sites[:, None], axis=-1)[..., None]
    fading = source.draw(10) * (distances / RADIUS_M) ** 1.5 / 10 ** (-7 / 20)
    assert (abs(fading) ** 2).mean() == pytest.approx(1, abs=0.04)
    assert abs((fading[:, 1:] * fading[:, :-1].conj()).mean()) < 0.05


@pytest.mark.parametrize("rows", [1, 2, 8])
def test_the_quick_array_response_is_the_models(rows):
    model = opened(channel_model="saleh-valenzuela", array_rows=rows).fading
    directions = np.random.default_rng(0).uniform(-60, 60, (2, 3, 5))
    np.testing.assert_allclose(model._response_by_powers(directions), model._response(directions))


@pytest.mark.parametrize(
    ("stored", "axes", "expected"),
    [
        (H, None, H),
        (H[0], None, H[:1]),
        (np.stack([H.real, H.imag], -1), "samples,cells,users,antennas,parts", H),
        (H.transpose(2, 3, 1, 0), "users,antennas,cells,samples", H),
        (H[:, :1, :2], None, H[:, :1, :2]),
        (H[:, 0, :2], None, H[:, :1, :2]),
    ],
)
def test_a_file_takes_a_cells_axis(saved, stored, axes, expected):
    source = opened(channels=saved(stored), axes=axes, cells=expected.shape[1], antennas=None)
    np.testing.assert_array_equal(source.draw(split="all"), expected)
    assert (source.users, source.antennas, source.label) == (2, 4, "H.npy")
    assert source.places(1) is None and "samples, cells, users" in source.describe()["read_as"]


def test_a_pool_in_a_file_is_assigned_and_split_by_receiver(saved):
    pool = rayleigh(3, 200, 8)
    pool[:, :10] = 0
    source = opened(channels=saved(pool), axes="cells,pool,antennas", users=2)
    seen = []
    for split in SPLITS:
        drawn, users = source.draw(40, split), source.draw_indices(40, split, 0)
        np.testing.assert_array_equal(drawn, pool[:, users].swapaxes(0, 1))
        assert (np.linalg.norm(drawn, axis=-1).argmax(1) == OWN).all() and users.min() >= 10
        seen.append(set(users.ravel()))
    assert sum(map(len, seen)) == len(set().union(*seen))


@pytest.mark.parametrize(
    ("stored", "settings", "message"),
    [
        (H, {"cells": 2}, "it has 3 base stations, not the 2 of --cells"),
        (H, {"cells": 2, "axes": "samples,cells,users,antennas"}, "3 base stations, not the 2"),
        (H[:, :, :4], {}, "4 users, not a multiple of 3.* cross links"),
        (H, {"users": 6}, "6 users, not the 3 x 6 of --users.* own users only"),
        (H[0], {"axes": "samples,users,antennas"}, "no axis of stations for --cells 3"),
        (H[0, 0, :3], {}, r"is not \[samples, C, C K, N\]"),
        (rayleigh(3, 50, 8), {}, "--axes cells,pool,antennas"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_with_the_counts(saved, stored, settings, message):
    with pytest.raises(ValueError, match=message):
        read(saved(stored), **{"cells": 3} | settings)


@pytest.mark.parametrize(
    ("stored", "warning"),
    [
        (LINKS, r"only \d+ of its 30 users are strongest at their own station"),
        (H * (np.arange(3)[:, None] == OWN)[..., None], "all cross links .* are zero"),
        (np.stack([H.real, H.imag], -1), "was read as samples,cells,users,antennas,parts"),
        (H[:3], "another order that fits: --axes cells,samples,users,antennas"),
    ],
)
def test_a_doubtful_file_draws_a_warning(saved, stored, warning):
    with pytest.warns(UserWarning, match=warning):
        opened(channels=saved(stored), antennas=None)


def test_one_station_of_a_file_points_to_cells(saved, capsys):
    read(saved(H[:, :, :2]), axes="samples,cells,users,antennas")
    assert "--cells 3" in capsys.readouterr().err


def test_the_reference_file(reference_dir):
    path = reference_dir / "reference/cells/default.npz"
    drawn, warned = read(path, variable="H", cells=3)
    np.testing.assert_array_equal(drawn, np.load(path)["H"])
    assert not warned

import numpy as np
import pytest
from hypothesis import given, strategies

from data import ChannelSettings, open_channels
from data.download import BUNDLED_FOLDER, quiet_deepmimo
from data.sampling import draw_users, split_indices


def scenario(**settings):
    return open_channels(ChannelSettings(**settings))


def through_deepmimo(folder, shape, pick=lambda dataset: dataset):
    """All receivers' channels by deepmimo's own loader, at unit noise."""
    with quiet_deepmimo() as (deepmimo, _):
        configured = deepmimo.config.get("scenarios_folder")
        deepmimo.config.set("scenarios_folder", str(folder.parent))
        try:
            dataset = pick(deepmimo.load(folder.name))
        finally:
            deepmimo.config.set("scenarios_folder", configured)
        parameters = deepmimo.ChannelParameters()
        parameters.bs_antenna.shape = np.array(shape)
        parameters.ofdm.bandwidth, parameters.ofdm.selected_subcarriers = 100e6, np.array([256])
        return dataset.compute_channels(parameters)[:, 0, :, 0] / np.sqrt(10**-11.9)


def assert_same_channels(source, expected):
    members = source.members("all")
    np.testing.assert_array_equal(members, np.flatnonzero(abs(expected).any(1)))
    error = np.linalg.norm(source.user_channels(members) - expected[members], axis=1)
    assert np.percentile(error / np.linalg.norm(expected[members], axis=1), 99) < 1e-5


def test_the_bundled_scenario_is_small_and_like_the_papers():
    source = scenario()
    assert sum(f.stat().st_size for f in (BUNDLED_FOLDER / "munich_3p5").iterdir()) < 5e6
    assert source.valid.sum() >= 8000
    assert source.rays.carrier_hz == pytest.approx(3.5e9)
    gains = np.nanpercentile(source.path_gains_db(), [5, 50, 95])
    np.testing.assert_allclose(gains, [-141, -107, -78], atol=5)


@pytest.mark.parametrize("rows", [1, 2])
def test_channels_are_deepmimos(rows):
    expected = through_deepmimo(BUNDLED_FOLDER / "munich_3p5", [8 // rows, rows])
    assert_same_channels(scenario(antennas=8, array_rows=rows, carrier_phase="stored"), expected)


def test_the_physical_gain_undoes_the_division_by_the_subcarriers():
    np.testing.assert_allclose(scenario(gain="physical").draw(3), np.sqrt(512) * scenario().draw(3))


def test_downtown_has_the_known_gains(reference_dir):
    source = scenario(scenario=reference_dir / "scenarios/downtown_3p5")
    assert source.valid.sum() == 17_221
    np.testing.assert_allclose(source.gain_percentiles_db(), [-26.66, 4.35, 31.85], atol=0.01)


@pytest.mark.parametrize(("station", "valid"), [(0, 916), (1, 694), (2, 1014)])
def test_each_base_station_is_deepmimos(reference_dir, station, valid):
    folder = (reference_dir / "scenarios/newyork_3p5").resolve()
    source = scenario(scenario=folder, base_station=station, antennas=8)
    assert source.valid.sum() == valid
    assert_same_channels(source, through_deepmimo(folder, [8, 1], lambda macro: macro[station]))


@given(strategies.integers(3, 5000))
def test_splits_are_disjoint_and_complete(count):
    parts = [split_indices(count, split) for split in ("train", "validation", "test")]
    assert all(len(part) for part in parts)
    assert sorted(np.concatenate(parts)) == list(range(count))


@given(strategies.integers(1, 8), strategies.integers(0, 4), strategies.integers(0, 99))
def test_draws_have_no_repeats_and_extend_each_other(users, spare, seed):
    pool = 3 * np.arange(users + spare)
    drawn = draw_users(pool, 50, users, seed)
    assert all(len(set(row)) == users and set(row) <= set(pool) for row in drawn)
    np.testing.assert_array_equal(draw_users(pool, 20, 1, seed), drawn[:20, :1])


def test_draws_are_uniform_and_seeded():
    drawn = draw_users(np.arange(5), 20_000, 3, 0)
    for column in drawn.T:
        np.testing.assert_allclose(np.bincount(column) / 20_000, 0.2, atol=0.012)
    assert (drawn != draw_users(np.arange(5), 20_000, 3, 1)).any()


@pytest.mark.parametrize("band", [None, 3])
def test_receivers_may_be_indexed_in_any_shape(band):
    source = scenario(band=band, antennas=8)
    indices = source.draw_indices(5, "test", 0)
    rows = source.user_channels(indices)
    np.testing.assert_allclose(rows.swapaxes(1, 2) if band else rows, source.draw(5), rtol=1e-4)
    np.testing.assert_allclose(source.user_channels(indices[0, 1]), rows[0, 1], rtol=1e-4)
    np.testing.assert_allclose(source.user_channels(indices[0].tolist()), rows[0], rtol=1e-4)
    for bad in ([len(source.valid)], [0.5]):
        with pytest.raises(ValueError, match="whole numbers below"):
            source.user_channels(bad)


@pytest.mark.parametrize("rows", [1, 2])
def test_the_array_lies_along_y_with_its_rows_along_z_and_does_not_squint(rows):
    source = scenario(antennas=8, array_rows=rows, band=4)
    paths = source.rays.matrices
    users = np.flatnonzero(np.isfinite(paths["power"]).sum(1) == 1)[:20]
    zenith, azimuth = (np.deg2rad(paths[name][users, :1]) for name in ("aod_el", "aod_az"))
    row, column = np.divmod(np.arange(8), 8 // rows)
    turns = column * np.sin(zenith) * np.sin(azimuth) + row * np.cos(zenith)
    H = source.user_channels(users)
    assert len(users) == 20
    for subcarrier in H.swapaxes(0, 1):
        found = subcarrier / subcarrier[:, :1]
        np.testing.assert_allclose(found, np.exp(1j * np.pi * turns), atol=1e-4)

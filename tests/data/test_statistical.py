"""Each channel model against its closed forms."""

import numpy as np
import pytest
from hypothesis import given, strategies
from scipy import special, stats

import classical
import milac
from data import ChannelSettings, open_channels

MODELS = ("rayleigh", "rician", "saleh-valenzuela")


def users(model, count=4000, antennas=6, system=None, **settings):
    own = ChannelSettings(channel_model=model, users=1, antennas=antennas, **settings)
    return open_channels(own, system).draw(count)[..., 0, :]


def covariance(rows):
    return rows.T @ rows.conj() / len(rows)


@pytest.mark.parametrize("model", MODELS)
def test_entries_are_circular_with_the_stated_power(model):
    h = users(model, path_gain_db=20) / 10
    assert (abs(h) ** 2).mean() == pytest.approx(1, abs=0.03)
    assert abs(h.mean(0)).max() < 0.05 and abs((h**2).mean(0)).max() < 0.08


def test_rayleigh_entries_are_independent_gaussians():
    H = open_channels(ChannelSettings(channel_model="rayleigh", users=3, antennas=4)).draw(3000)
    np.testing.assert_allclose(covariance(H.reshape(-1, 12)), np.eye(12), atol=0.06)
    assert stats.kstest(abs(H.ravel()) ** 2, "expon").pvalue > 0.01
    assert stats.kstest((abs(H) ** 2).sum(-1).ravel(), "gamma", (4,)).pvalue > 0.01


@pytest.mark.parametrize("k_db", [0, 10])
def test_rician_amplitudes_follow_rices_distribution(k_db):
    k, h = 10 ** (k_db / 10), users("rician", rician_k_db=k_db)
    rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(abs(h[:, 3]), rice.cdf).pvalue > 0.01


@pytest.mark.parametrize(("model", "share"), [("rician", 10 / 11), ("saleh-valenzuela", 1)])
def test_paths_from_all_around_have_clarkes_correlation(model, share):
    found = covariance(users(model, sector_deg=360, spacing=0.3))[1:, 0]
    expected = share * special.j0(2 * np.pi * 0.3 * np.arange(1, 6))
    np.testing.assert_allclose(found, expected, atol=0.05)


def test_a_cluster_has_the_correlation_of_laplacian_angles():
    """At small angles, that is 1 / (1 + (pi n sigma)^2 / 2)."""
    found = covariance(users("saleh-valenzuela", antennas=16, sector_deg=0, angle_spread_deg=4))
    expected = 1 / (1 + (np.pi * np.arange(16) * np.deg2rad(4)) ** 2 / 2)
    np.testing.assert_allclose(found[:, 0], expected, atol=0.05)


def test_the_clusters_rays_bound_the_rank_and_the_sector_the_angles():
    h = users("saleh-valenzuela", 50, 12, clusters=2, cluster_rays=2)
    assert (np.linalg.matrix_rank(np.lib.stride_tricks.sliding_window_view(h, 6, 1)) <= 4).all()
    h = users("rician", rician_k_db=100, sector_deg=60)
    azimuths = np.rad2deg(np.arcsin(np.angle(h[:, 1] / h[:, 0]) / np.pi))
    assert stats.kstest(azimuths, "uniform", (-30, 60)).pvalue > 0.01


def test_a_planar_array_counts_row_by_row():
    h = users("rician", rician_k_db=100, array_rows=2, sector_deg=0, elevation_sector_deg=40)
    np.testing.assert_allclose(h[:, 2], h[:, 0], atol=1e-3)
    elevations = np.rad2deg(np.arcsin(np.angle(h[:, 3] / h[:, 0]) / np.pi))
    assert stats.kstest(elevations, "uniform", (-20, 40)).pvalue > 0.01


@pytest.mark.parametrize(
    ("model", "steady"), [(MODELS[0], 0), (MODELS[1], 10 / 11), (MODELS[2], 0)]
)
def test_a_band_has_the_correlation_of_an_exponential_delay_profile(model, steady):
    h = users(model, 2000, band=8, delay_spread_ns=50, system=milac.System(bandwidth_hz=20e6))
    found = covariance(h.swapaxes(1, 2).reshape(-1, 8))[:, 0]
    scattered = 1 / (1 + 2j * np.pi * 2.5e6 * np.arange(8) * 50e-9)
    np.testing.assert_allclose(found, steady + (1 - steady) * scattered, atol=0.04)


@given(strategies.sampled_from(MODELS), strategies.integers(0, 2**32 - 1))
def test_larger_draws_extend_smaller_ones_and_splits_share_no_user(model, seed):
    def source(users, antennas, band=None):
        sizes = {"users": users, "antennas": antennas, "band": band}
        return open_channels(ChannelSettings(channel_model=model, **sizes))

    small = source(2, 3).draw(2, "test", seed)
    np.testing.assert_allclose(source(3, 5, 3).draw(4, "test", seed)[:2, 1, :2, :3], small)
    test, train = (source(2, 3).draw_indices(9, split, seed) for split in ("test", "train"))
    assert len({*test.ravel(), *train.ravel()}) == 36


def test_the_digital_sum_rate_agrees_with_a_public_wmmse():
    """That of Pellaco, Bengtsson and Jaldén gave 9.82 bit/s/Hz on 200 draws of its own."""
    H = open_channels(ChannelSettings(channel_model="rayleigh", users=4, antennas=4)).draw(200)
    se = classical.digital(H, milac.System(power_dbm=40, ideal_dacs=True), weight=1.0).se
    assert abs(se.mean() - 9.82) < 2 * np.sqrt(2) * stats.sem(se) < 0.3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channel_model": "rayleigh", "scenario": "x"}, "not both"),
        ({"channel_model": "rayleigh", "gain": "physical"}, "--gain applies only with --scenario"),
        ({"channel_model": "rayleigh", "rician_k_db": 3}, "only with --channel-model rician"),
        ({"channel_model": "rayleigh", "spacing": 1}, "no effect on independent"),
        ({"channel_model": "rayleigh", "noise_dbm": 1}, "only with --channels"),
        ({"channel_model": "rician", "delay_spread_ns": 3}, "only with --band"),
        ({"channel_model": "rician", "elevation_sector_deg": 3}, "only with --array-rows"),
        ({"channel_model": "rician", "array_rows": 3}, "must divide"),
        ({"channel_model": "rician", "subcarrier": 3}, "does not apply"),
        ({"path_gain_db": 3}, "only with --channel-model"),
    ],
)
def test_a_setting_without_effect_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        open_channels(ChannelSettings(**settings))

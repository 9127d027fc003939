"""Channels over a band, from files and scenarios."""

import numpy as np
import pytest

from data import ChannelSettings, open_channels
from tests.data.writers import read
from tests.helpers import rayleigh

H = rayleigh(10 * 6, 3, 4).reshape(10, 6, 3, 4)
POOL = rayleigh(40, 8, 6)[:, None]  # [users, 1, N, subcarriers]
same = np.testing.assert_array_equal


def stored(tmp_path, array):
    np.save(tmp_path / "H.npy", array)
    return tmp_path / "H.npy"


@pytest.mark.parametrize("array", [H, H.transpose(0, 2, 3, 1)[:, :, None, None, :, None]])
def test_a_plain_batch_and_sionnas_need_no_axes(tmp_path, array):
    channels, warned = read(stored(tmp_path, array), band=6)
    same(channels, H)
    assert not warned


def test_another_axis_that_may_be_the_subcarriers_is_named(tmp_path):
    channels, warned = read(stored(tmp_path, H), band=2)
    same(channels, H[:, [1, 4]])
    assert "samples,antennas,users,subcarriers" in warned and "--subcarrier 0" not in warned
    assert not read(tmp_path / "H.npy", band=2, antennas=4)[1]


def test_a_batch_of_one_subcarrier_is_a_pool_only_where_that_fits(tmp_path):
    same(read(stored(tmp_path, H[:, :1]), band=1)[0], H[:, :1])
    assert "samples,1,users,antennas" in read(stored(tmp_path, H[:, :1]), band=1, users=3)[1]


def test_parts_conjugate_and_noise_apply_to_every_subcarrier(tmp_path):
    path = stored(tmp_path, 1e-6 * np.stack([H.real, H.imag], -1))
    np.testing.assert_allclose(read(path, band=6, conjugate=True, noise_dbm=-90)[0], H.conj())


@pytest.mark.parametrize("array", [H, POOL])
def test_hints_offer_a_band(tmp_path, array):
    with pytest.raises(ValueError, match="--band M in place of"):
        read(stored(tmp_path, array))


@pytest.mark.parametrize("array", [H, H[:, 0], POOL])
def test_too_few_subcarriers_are_refused(tmp_path, array):
    with pytest.raises(ValueError, match=r"11 subcarriers of --band|--band 11 is more"):
        read(stored(tmp_path, array), band=11)


@pytest.mark.filterwarnings("error")
def test_a_pools_band_holds_its_narrowband_draws(tmp_path):
    def drawn(**settings):
        settings |= {"channels": str(stored(tmp_path, POOL)), "conjugate": True, "noise_dbm": 20}
        return open_channels(ChannelSettings(**settings)).draw(5)

    same(drawn(band=3), np.stack([drawn(subcarrier=index) for index in (1, 3, 5)], 1))


def test_a_scenarios_band_holds_its_narrowband_draws():
    def drawn(**settings):
        return open_channels(ChannelSettings(antennas=8, **settings)).draw(3, seed=1)

    np.testing.assert_allclose(drawn(band=1)[:, 0], drawn(), rtol=1e-5)
    narrow = np.stack([drawn(subcarrier=index) for index in (128, 384)], 1)
    np.testing.assert_allclose(drawn(band=2), narrow, rtol=1e-5)

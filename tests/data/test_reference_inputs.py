"""The reference folder's files, in the forms that researchers keep their channels in."""

import numpy as np
import pytest

from tests.data.writers import read


@pytest.fixture
def inputs(reference_dir):
    return reference_dir / "inputs"


@pytest.mark.parametrize(
    ("name", "settings", "part"),
    [
        ("samples_last.mat", {"axes": "antennas,users,samples"}, np.s_[:]),
        ("columns.mat", {"axes": "samples,antennas,users", "conjugate": True}, np.s_[:]),
        ("square.mat", {"axes": "antennas,users", "conjugate": True}, np.s_[:1, :, :3]),
        ("two_variables.mat", {}, np.s_[:]),
        ("two_variables.mat", {"variable": "H_real", "imaginary": "H_imag"}, np.s_[:]),
        ("parts_last.npy", {}, np.s_[:]),
        ("parts_last.npy", {"axes": "samples,users,antennas,parts"}, np.s_[:]),
        ("cells.mat", {}, np.s_[:]),
        ("struct.mat", {}, np.s_[:]),
        ("struct.mat", {"variable": "data.H"}, np.s_[:]),
        ("leading_one.mat", {}, np.s_[:]),
        ("seven_axes.npy", {"subcarrier": 0}, np.s_[:]),
        ("plain.h5", {}, np.s_[:]),
        ("text.csv", {}, np.s_[:1]),
    ],
)
def test_the_right_reading(inputs, name, settings, part):
    right = np.load(inputs / "right.npy")[part]
    np.testing.assert_allclose(read(inputs / name, **settings)[0], right, strict=True)


def test_plain_hdf5_under_matlabs_suffix(inputs, tmp_path):
    (tmp_path / "H.mat").write_bytes((inputs / "plain.h5").read_bytes())
    np.testing.assert_array_equal(read(tmp_path / "H.mat")[0], np.load(inputs / "right.npy"))


@pytest.mark.parametrize(
    ("name", "shape", "warning"),
    [
        ("samples_last.mat", (8, 3, 12), "--axes antennas,users,samples"),
        ("square.mat", (1, 3, 3), "--axes antennas,users --conjugate"),
        ("pool.mat", (36, 1, 8), "--axes pool,1,antennas"),
        ("pool.mat", (36, 1, 8), "9 of its 36 samples are all zero"),
    ],
)
def test_a_doubtful_reading_stays_and_is_warned_of(inputs, name, shape, warning):
    channels, warned = read(inputs / name)
    assert channels.shape == shape
    assert warning in warned


def test_the_pool_is_drawn_from_without_its_dark_users(inputs):
    channels, warned = read(inputs / "pool.mat", axes="pool,1,antennas")
    assert channels.shape[1:] == (4, 8) and channels.any(-1).all() and not warned


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("columns.mat", r"--axes samples,antennas,users --conjugate \(12 samples, K = 3, N = 8\)"),
        ("positions.mat", "--variable.*channels.*cell"),
        ("seven_axes.npy", "--axes samples,users,1,1,antennas,1,subcarriers --subcarrier 0"),
    ],
)
def test_a_refusal_says_what_to_give(inputs, name, message):
    with pytest.raises(ValueError, match=message):
        read(inputs / name)


def test_labelled_rows(inputs):
    channels, warned = read(inputs / "more/labelled.csv")
    np.testing.assert_allclose(channels, np.load(inputs / "right.npy")[:2])
    assert "'sample'" in warned and "'user'" in warned


def test_a_wideband_pool_is_offered(inputs):
    assert "--axes pool,antennas,subcarriers" in read(inputs / "more/wideband_pool.npy")[1]


@pytest.mark.parametrize(
    ("name", "settings", "axes", "shape"),
    [
        ("one_snapshot.mat", {}, "users,1,antennas,subcarriers", (4, 16)),
        ("tones.mat", {"band": 10}, "antennas,subcarriers,users", (2, 20)),
        ("time_steps.npy", {}, "samples,1,antennas,1,users,time,subcarriers", (4, 16)),
    ],
)
def test_an_order_with_subcarriers_is_offered(inputs, name, settings, axes, shape):
    with pytest.raises(ValueError, match=f"--axes {axes} "):
        read(inputs / "more" / name, **settings)
    assert read(inputs / "more" / name, axes=axes, subcarrier=0)[0].shape == (1, *shape)

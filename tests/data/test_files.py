import numpy as np
import pytest
import scipy.io
import torch
from hypothesis import given, strategies

from data import ChannelSettings, open_channels
from data.sampling import split_indices
from tests.data.writers import save_hdf5, save_octave, save_v73
from tests.helpers import rayleigh

H = rayleigh(10, 3, 8)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # test_file_orders.py has them


WRITERS = {
    "H.npy": np.save,
    "H.npz": lambda path, array: np.savez_compressed(path, H=array, power_dbm=30, ee=np.ones(5)),
    "H.pt": lambda path, array: torch.save(torch.tensor(array), path),
    "dict.pt": lambda path, array: torch.save({"H": torch.tensor(array), "note": "mine"}, path),
    "v5.mat": lambda path, array: scipy.io.savemat(path, {"H": array, "note": "mine", "K": 3}),
    "V73.MAT": lambda path, array: save_v73(path, H=array),
    "plain.h5": lambda path, array: save_hdf5(path, {"run/H": array, "run/K": 3}),
    "plain.mat": lambda path, array: save_hdf5(path, {"H": array}),
    "octave.mat": lambda path, array: save_octave(path, note="mine", K=3, H=array),
}


def opened(path, array=None, **settings):
    if array is not None:
        WRITERS[path.name](path, array)
    return open_channels(ChannelSettings(channels=path, **settings))


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64, np.float64, np.float32])
@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_channels(tmp_path, name, dtype):
    array = (H if np.issubdtype(dtype, np.complexfloating) else H.real).astype(dtype)
    np.testing.assert_array_equal(opened(tmp_path / name, array).draw(split="all"), array)
    np.testing.assert_array_equal(opened(tmp_path / name, array[0]).draw(split="all"), array[:1])


@given(strategies.permutations(range(3)), strategies.sampled_from(list(WRITERS)))
def test_any_axis_order_can_be_named(tmp_path, order, name):
    axes = ",".join(("samples", "K", "antennas")[axis] for axis in order)
    source = opened(tmp_path / name, H.transpose(order).copy(), axes=axes)
    np.testing.assert_array_equal(source.draw(split="all"), H)


def test_matlab_may_drop_a_last_axis_of_one(tmp_path):
    source = opened(tmp_path / "v5.mat", H[0], axes="users,antennas,samples")
    np.testing.assert_array_equal(source.draw(split="all"), H[:1])


def test_deepmimos_own_array_is_a_pool_without_its_zero_users(tmp_path):
    pool = np.stack([rayleigh(30, 1, 8, seed=seed) for seed in (0, 1)], -1) * 1e-6
    pool[::2] = 0
    with pytest.warns(UserWarning, match="--noise-dbm"):
        opened(tmp_path / "H.npy", pool, subcarrier=1)
    source = opened(tmp_path / "H.npy", subcarrier=1, noise_dbm=-90, users=2)
    indices = source.draw_indices(40, "all", 0)
    assert (indices % 2 == 1).all()
    np.testing.assert_allclose(source.draw(40, "all"), pool[indices, 0, :, 1] * 1e6)


@pytest.mark.parametrize(
    ("name", "array", "settings", "message"),
    [
        ("v5.mat", H.transpose(1, 2, 0), {}, "more than one way.*--axes"),
        ("H.npy", H[0].T, {}, "more users than antennas.*--axes"),
        ("H.npy", H, {"users": 4}, "--users"),
        ("H.npy", H, {"axes": "users,antennas"}, "--axes names 2"),
        ("H.npy", H, {"axes": "users,users,antennas"}, "each axis once"),
        ("H.npy", H, {"axes": "pool,1,antennas"}, "one antenna"),
        ("H.npy", H, {"axes": "samples,antennas,users"}, "more users than antennas"),
        ("H.npy", H[:, :1, :, None].repeat(2, -1), {}, "--subcarrier, 0 to 1"),
        ("H.npy", H[:, :1, :, None], {"subcarrier": 256}, "--subcarrier, 0 to 0"),
        ("H.npy", H[:0], {}, "empty"),
        ("H.npy", H * np.nan, {}, "NaN"),
        ("H.npy", np.array([["a"]]), {}, "not real or complex"),
        ("H.npy", np.array([{}]), {}, "a pickle of Python objects"),
        ("H.npz", H, {"variable": "G"}, "--variable G is not among"),
        ("H.npy", H, {"gain": "physical"}, "--gain applies only with --scenario"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_the_option(tmp_path, name, array, settings, message):
    with pytest.raises(ValueError, match=message):
        opened(tmp_path / name, array, **settings)


def test_several_matrices_need_a_name(tmp_path):
    np.savez(tmp_path / "two.npz", H=H, G=2 * H)
    with pytest.raises(ValueError, match=r"--variable.*H \[10, 3, 8\], G"):
        opened(tmp_path / "two.npz")
    np.testing.assert_array_equal(
        opened(tmp_path / "two.npz", variable="G").draw(split="all"), 2 * H
    )


@pytest.mark.parametrize("kept", [0, 0.1, 0.7])
@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_is_refused(tmp_path, name, kept):
    path = tmp_path / name
    WRITERS[name](path, H)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match="damaged"):
        opened(path)


def test_a_huge_array_is_refused_from_its_header(tmp_path):
    with (tmp_path / "H.npy").open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**9, 4, 64)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="above the limit"):
        opened(tmp_path / "H.npy")


def test_training_draws_reach_a_files_whole_training_split(tmp_path):
    source = opened(tmp_path / "H.npy", H)
    drawn = {channel[0, 0] for seed in range(30) for channel in source.draw(2, "train", seed)}
    assert drawn == set(H[split_indices(10, "train"), 0, 0])

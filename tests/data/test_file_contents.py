"""Cells, structs, groups and lists; parts kept apart; and files that hold something else."""

import importlib
import pickle
import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.sparse
import torch

import data
from data import ChannelSettings, open_channels
from milac.formats import read_array
from tests.data.writers import read, save_hdf5, save_octave, save_v5, save_v73
from tests.helpers import rayleigh

H = rayleigh(10, 3, 8)
PLACES = np.arange(15.0).reshape(3, 5)
same = np.testing.assert_array_equal


@pytest.fixture(params=[save_v5, save_v73, save_octave])
def saved(request, tmp_path):
    def save(**values):
        request.param(tmp_path / "H.mat", **values)
        return tmp_path / "H.mat"

    return save


@pytest.mark.parametrize(
    "values",
    [
        {"H": list(H)},
        {"data": {"H": H, "K": 3.0, "note": "mine"}},
        {"a": {"b": [H]}},
        {"runs": tuple({"H": sample, "seed": 1.0} for sample in H)},
        {"runs": [{"H": sample} for sample in H]},
        {"H": H, "setup": {"K": 3.0, "names": ["a", "b"], "mixed": ["a", 1.0]}},
        {"H_real": H.real, "H_imag": H.imag},
        {"H": {"re": H.real, "im": H.imag}},
    ],
)
def test_the_one_matrix_is_found_wherever_it_is(saved, values):
    same(read(saved(**values))[0], H)


def test_dotted_names_run_over_cells_and_numbers_pick_from_them(saved):
    stations = [{"user": tuple({"H": gain * sample} for sample in H)} for gain in (1, 2)]
    path = saved(dataset=stations, places=PLACES)
    same(read(path, variable="dataset.1.user.H")[0], 2 * H)
    same(read_array(path, "dataset.0.user.4.H"), H[4])
    same(read_array(path, "dataset.user.H"), [H, 2 * H])
    with pytest.raises(ValueError, match=r"dataset.0 is a struct.*dataset.0.user.H \[10, 3, 8\]"):
        read(path, variable="dataset.0")
    with pytest.raises(ValueError, match="dataset.2.user.H is not among"):
        read(path, variable="dataset.2.user.H")


@pytest.mark.parametrize("rays", [[H[0], H[1]], [H[0], H[1, :2]], [{"a": H[0]}, {"a": H[1, :1]}]])
def test_a_lone_matrix_is_not_picked_beside_a_cell(saved, rays):
    path = saved(rays=rays, places=PLACES)
    with pytest.raises(ValueError, match="--variable.*rays.*cell"):
        read(path)
    same(read_array(path, "places"), PLACES)


def test_a_cell_with_two_axes_keeps_both(tmp_path):
    grid = np.empty((10, 3), object)
    for sample, user in np.ndindex(grid.shape):
        grid[sample, user] = H[sample, user, :, None].conj()
    save_v5(tmp_path / "H.mat", h=grid)
    with pytest.raises(ValueError, match="--axes samples,users,antennas,1 --conjugate"):
        read(tmp_path / "H.mat")
    same(read(tmp_path / "H.mat", axes="samples,users,antennas,1", conjugate=True)[0], H)


@pytest.mark.parametrize("name", ["run/H", "/run/H", "run.H"])
def test_a_dataset_in_a_group(tmp_path, name):
    save_hdf5(tmp_path / "H.h5", {"run/H": H, "run/places": PLACES, "title": "mine"})
    same(read(tmp_path / "H.h5", variable=name)[0], H)


@pytest.mark.parametrize("wrap", [list, tuple, lambda ts: {"a.b": [{"H": t} for t in ts]}])
@pytest.mark.parametrize("is_zip", [True, False])
def test_lists_of_tensors(tmp_path, wrap, is_zip):
    tensors = wrap([torch.tensor(sample) for sample in H])
    torch.save(tensors, tmp_path / "H.pt", _use_new_zipfile_serialization=is_zip)
    same(read(tmp_path / "H.pt")[0], H)


def test_parts_in_two_arrays(tmp_path):
    np.savez(path := tmp_path / "H.npz", Hr=H.real, Hi=H.imag, K=3)
    with pytest.raises(ValueError, match="--variable Hr --imaginary Hi"):
        read(path)
    same(read(path, variable="Hr", imaginary="Hi")[0], H)
    same(read(path, imaginary="Hi")[0], H)
    assert "--imaginary" in read(path, variable="Hr")[1]
    for imaginary, message in {"K": "has the shape", "Hr": "both name", "G": "not among"}.items():
        with pytest.raises(ValueError, match=message):
            read(path, variable="Hr", imaginary=imaginary)


@pytest.mark.parametrize(
    ("axes", "array"),
    [
        ("samples,users,antennas,parts", np.stack([H.real, H.imag], -1)),
        ("parts,samples,users,antennas", np.stack([H.real, H.imag])),
        ("samples,users,antennas,parts", H.view(float)),
        ("samples,users,parts,antennas", np.concatenate([H.real, H.imag], -1)),
    ],
)
def test_parts_on_an_axis(saved, axes, array):
    channels, warned = read(saved(H=array), axes=axes)
    same(channels, H)
    assert not warned


def test_a_pickle_beside_the_channels_is_mentioned(tmp_path):
    np.savez(tmp_path / "H.npz", H=H, setup={"K": 3})
    channels, warned = read(tmp_path / "H.npz")
    same(channels, H)
    assert "setup was not read" in warned


def zipped(member):
    def write(path):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(member, "")

    return write


def holding(content):
    return lambda path: path.write_bytes(content)


POINTER = b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1234\n"


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        *((f"H.{end}", holding(POINTER), "git lfs pull") for end in ("mat", "npy", "pt", "csv")),
        *((f"H.{end}", holding(pickle.dumps(H)), "a pickle") for end in ("pkl", "npy", "pt")),
        ("H.pt", lambda path: torch.save({"H": H}, path), "pickle of Python objects .numpy"),
        ("H.mat", holding(b"\n<!DOCTYPE html>"), "web page"),
        ("H.mat", holding(b"Octave-1-L\0"), "save -v7"),
        ("H.xlsx", zipped("xl/workbook.xml"), "save it as CSV"),
        ("city.zip", zipped("city/city.setup"), "unzip.*deepmimo.convert"),
        ("sionna_paths.pkl", holding(pickle.dumps([])), "Sionna RT.*deepmimo.convert"),
        ("a.paths.t001_01.r002.p2m", holding(b"# Receiver Set\n1 2\n"), "deepmimo.convert"),
    ],
)
def test_a_sound_file_of_another_kind_is_named(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(ValueError, match=message) as refusal:
        read(tmp_path / name)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("flag", ["scenario", "channels"])
@pytest.mark.parametrize("member", ["city.setup", "sionna_paths.pkl", "db/raypaths.parquet"])
def test_a_ray_tracers_export_needs_converting(tmp_path, flag, member):
    (tmp_path / "db").mkdir()
    (tmp_path / member).touch()
    with pytest.raises(ValueError, match="deepmimo.convert.*--scenario"):
        open_channels(ChannelSettings(**{flag: tmp_path}))


def test_a_scenario_of_lfs_pointers(tmp_path):
    (tmp_path / "params.json").write_bytes(POINTER)
    with pytest.raises(ValueError, match="git lfs pull"):
        open_channels(ChannelSettings(scenario=tmp_path))


def test_a_failing_import_is_not_the_files_fault(tmp_path, monkeypatch):
    save_v73(tmp_path / "new.mat", H=H)
    save_v5(tmp_path / "old.mat", H=H)
    (tmp_path / "h5py.py").write_text("raise ValueError('numpy.dtype size changed')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "h5py")
    with pytest.raises(ValueError, match="needs h5py, which fails to import .numpy.dtype size"):
        read(tmp_path / "new.mat")
    same(read(tmp_path / "old.mat")[0], H)


def test_a_lone_matrix_is_not_picked_beside_an_object(tmp_path):
    save_v73(tmp_path / "H.mat", c=1.0, places=PLACES)
    with h5py.File(tmp_path / "H.mat", "r+") as file:
        file["c"].attrs["MATLAB_class"] = np.bytes_("qd_channel")
    with pytest.raises(ValueError, match="c .not read: a MATLAB object .qd_channel"):
        read(tmp_path / "H.mat")


def test_octaves_hdf5_lists_its_axes_backwards(tmp_path):
    save_hdf5(tmp_path / "H.h5", {"H/type": np.bytes_("complex matrix"), "H/value": H.T})
    with h5py.File(tmp_path / "H.h5", "r+") as file:
        file["H"].attrs["OCTAVE_NEW_FORMAT"] = 1
    same(read(tmp_path / "H.h5", variable="H")[0], H)


def test_logical_and_sparse_matrices_do_not_stand_in_the_channels_way(saved):
    links = scipy.sparse.csc_array(PLACES)
    channels, warned = read(saved(H=H, mask=PLACES > 3, links=links))
    same(channels, H)
    assert "links was not read" in warned and "mask" not in warned
    same(read_array(saved(links=links)), PLACES)
    with pytest.raises(ValueError, match="not real or complex.*mask"):
        read(saved(mask=PLACES > 3))


def test_the_reader_is_still_at_its_released_path():
    assert importlib.import_module("data.formats").read_array is read_array
    assert data.formats.octave is importlib.import_module("data.formats.octave")

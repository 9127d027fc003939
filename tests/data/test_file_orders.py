"""Warnings and hints about the axes, the user's convention, and the documented recipes."""

import re
from itertools import permutations

import numpy as np
import pytest
import scipy.io
from hypothesis import given, strategies

import evaluate
import milac
from data import ChannelSettings, open_channels
from milac.support.command import parse_settings
from tests.data.writers import read, save_v5, warned_by
from tests.helpers import ROOT, rayleigh, run_main

H = rayleigh(12, 3, 8)
same = np.testing.assert_array_equal


def stored(tmp_path, array, suffix=".npy"):
    path = tmp_path / f"H{suffix}"
    save_v5(path, H=array) if suffix == ".mat" else np.save(path, array)
    return path


def recipe(simulator):
    """What the manual says to save, and its axes."""
    page = (ROOT / "docs/channel-files.md").read_text()
    return re.search(rf"\| {simulator} \| `?(.*?)`? \| `(.*)` \|", page).groups()


def source_of(arguments):
    return open_channels(*parse_settings("", {"channels": ChannelSettings}, arguments))


@pytest.mark.parametrize(
    ("array", "suffix", "warning", "settling"),
    [
        (
            H.T,
            ".mat",
            "antennas,users,samples --conjugate (12 samples, K = 3, N = 8)",
            {"antennas": 12},
        ),
        (H.T, ".npy", "--axes antennas,users,samples", {"axes": "samples,users,antennas"}),
        (H[:, :, :3], ".npy", "square", {"axes": "samples,users,antennas"}),
        (H[0, :, :3], ".mat", "square", {"axes": "users,antennas"}),
        (H[:, :1], ".npy", "pool,1,antennas (a pool of 12 users, N = 8)", {"users": 1}),
        (rayleigh(20, 8, 12), ".npy", "--axes pool,antennas,subcarriers", {"users": 8}),
        (rayleigh(20, 12, 16), ".npy", "--axes pool,subcarriers,antennas", {"antennas": 16}),
        (rayleigh(8, 12, 30), ".npy", "--axes antennas,subcarriers,pool", {"users": 12}),
        (rayleigh(1, 16, 300)[0], ".npy", "antennas,pool", {"antennas": 300}),
    ],
)
def test_another_order_is_named_until_the_flags_settle_it(
    tmp_path, array, suffix, warning, settling
):
    path = stored(tmp_path, array, suffix)
    channels, warned = read(path)
    same(channels.reshape(array.shape), array)
    assert warning in warned
    assert not read(path, **settling)[1]


@pytest.mark.parametrize("array", [H, H[0], H[None]])
def test_an_ordinary_array_gets_no_warning(tmp_path, array):
    assert not read(stored(tmp_path, array))[1]


def test_real_values_and_zero_samples_get_a_warning(tmp_path):
    assert "real-valued" in read(stored(tmp_path, H.real + 0j))[1]
    dark = H * (np.arange(12) < 10)[:, None, None]
    assert "2 of its 12 samples are all zero" in read(stored(tmp_path, dark))[1]


@pytest.mark.parametrize("flag", [{"band": 10}, {"subcarrier": 9}])
@pytest.mark.parametrize("rows", ["users", "pool"])
@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_subcarriers_are_offered_in_any_place(tmp_path, order, rows, flag):
    axes = ",".join((rows, "antennas", "subcarriers")[axis] for axis in order)
    with pytest.raises(ValueError, match=f"--axes {axes} "):
        read(stored(tmp_path, rayleigh(5, 8, 10).transpose(order), ".mat"), **flag)


def test_one_snapshot_of_quadriga(tmp_path):
    path, offer = tmp_path / "H.mat", "users,1,antennas,subcarriers"
    save_v5(path, H=(snapshot := rayleigh(3, 8, 4))[:, None])
    assert f"--axes {offer}" in read(path, subcarrier=0, users=3)[1]
    with pytest.raises(ValueError, match=f"K = 3 > N = 1.*--axes {offer}"):
        read(path, subcarrier=0, axes="users,antennas,subcarriers,samples")
    same(read(path, subcarrier=1, axes=recipe("QuaDRiGa")[1])[0], snapshot[None, ..., 1])


@pytest.mark.parametrize(
    ("links", "expected"),
    [
        (np.s_[:, :, None, None, :], H),
        (np.s_[:, None, :, None, :], H),
        (np.s_[:1, None, :, None, :], H[:1]),
        (np.s_[0, :, None, None, :], H[0]),  # Sionna RT, as a pool
    ],
)
@pytest.mark.parametrize("is_uplink", [False, True])
def test_sionnas_time_steps_are_named_and_the_offer_keeps_the_first(
    tmp_path, links, expected, is_uplink
):
    response = H[links][..., None, None] * np.arange(1, 15)[:, None] * np.ones(4)
    response = np.moveaxis(response, (-4, -3), (-6, -5)) if is_uplink else response
    path = stored(tmp_path, response)
    with pytest.raises(ValueError, match="Sionna.*the axis of 14 is time") as refusal:
        read(path, users=3)
    flags = re.search(r"(--axes \S+ --subcarrier 0) ", str(refusal.value))[1]
    source, _ = warned_by(source_of, ["--channels", str(path), *flags.split()])
    same(source.array, expected)


def test_time_steps_are_named_where_no_order_fits_or_a_wrong_one_does(tmp_path):
    with pytest.raises(ValueError, match=r"axis of 5 is time.*save h\["):
        read(stored(tmp_path, np.full((2, 3, 2, 1, 8, 5, 4), 1j)))
    assert "axis of 5 is time" in read(stored(tmp_path, np.full((1, 1, 1, 1, 4, 5, 6), 1j)))[1]


def test_a_last_axis_is_not_said_to_be_subcarriers(tmp_path):
    with pytest.raises(ValueError, match="samples,1,antennas,users --conjugate") as refusal:
        read(stored(tmp_path, H.swapaxes(1, 2)[:, None]))
    assert "3 subcarriers" not in str(refusal.value)


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(
    strategies.lists(strategies.sampled_from([1, 2, 3, 5, 8]), min_size=1, max_size=5),
    strategies.sampled_from([".npy", ".mat"]),
    strategies.booleans(),
)
def test_every_offer_works_and_has_the_sizes_that_it_states(tmp_path, shape, suffix, is_real):
    array = np.full(shape, 1 if is_real else 1j)
    path = stored(tmp_path, array, suffix)
    try:
        advice = read(path)[1]
    except ValueError as refusal:
        advice = str(refusal)
        assert "--axes" in advice or "--users" in advice
    for flags, sizes in re.findall(r"(--axes \S+(?: --\w+| 0)*) \((.*?)\)", advice):
        source = source_of(["--channels", str(path), *flags.split()])
        assert tuple(map(int, re.findall(r"\d+", sizes)))[: source.array.ndim] == source.array.shape


@pytest.mark.parametrize("conjugate", [True, False])
def test_exported_designs_deliver_their_ee_in_the_users_own_model(
    tmp_path, monkeypatch, capsys, conjugate
):
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)
    monkeypatch.setattr("evaluation.experiments.race._plot_runtime", lambda *_, **__: None)
    columns, model = H.T, "y = h^H w" if conjugate else "y = h^T w"
    flags = ["--channels", stored(tmp_path, columns, ".mat"), "--axes", "antennas,users,samples"]
    flags += ["--methods", "mrt", "--reference", "none", "--design-format", "mat"]
    assert run_main(evaluate, *flags, *["--conjugate"] * conjugate, "--out", tmp_path / "run") == 0
    assert f"so W is for {model}" in capsys.readouterr().err

    claimed = np.genfromtxt(tmp_path / "run/results.csv", delimiter=",", names=True)
    rows = columns.T.conj() if conjugate else columns.T
    mat = scipy.io.loadmat(tmp_path / "run/designs/mrt.mat")
    from_mat = {name: np.moveaxis(mat[name], -1, 0) for name in ("W", "p", "H", "h")}
    for design in (
        dict(np.load(tmp_path / "run/designs/mrt.npz")),
        from_mat | {"convention": mat["convention"]},
    ):
        right, wrong = (
            milac.score(channels, design["W"], design["p"], milac.System()).ee / 1e6
            for channels in (rows, rows.conj())
        )
        np.testing.assert_allclose(right, claimed["ee_mbit_per_j"], rtol=1e-9)
        assert wrong.mean() < 0.6 * right.mean()
        same(design["H"], rows)
        same(design["h"], np.moveaxis(columns, -1, 0))
        assert model in str(design["convention"])


def test_columns_state_their_convention_to_any_caller(tmp_path, capsys):
    path = stored(tmp_path, H[0].T)
    assert re.search(r"h\^T w.*add --conjugate", read(path, axes="antennas,users")[1])
    assert not read(path, axes="antennas,users", conjugate=True)[1]
    assert "y = h^H w" in capsys.readouterr().err


def test_the_recipes_for_sionna_and_quadriga(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    h_freq = 1e-6 * rayleigh(12 * 3, 2 * 2, 8 * 5 * 4).reshape(12, 3, 2, 2, 8, 5, 4)
    cfr, wanted = h_freq.reshape(36, 2, 2, 8, 5, 4), h_freq[:, :, 0, 0, :, 0, 0]
    responses = [np.moveaxis(h_freq[:, user, :1, 0, :, 0], 0, -1) for user in range(3)]
    assert responses[0].shape == (1, 8, 4, 12)  # as QuaDRiGa's fr gives
    save_v5(tmp_path / "quadriga.mat", H=np.stack(responses))

    files = {"Sionna": "sionna.npy", "Sionna RT": "rt.npy", "QuaDRiGa": "quadriga.mat"}
    for simulator, file in files.items():
        saved, axes = recipe(simulator)
        if file.endswith(".npy"):
            np.save(file, eval(saved, {"h_freq": h_freq, "cfr": cfr}))
        flags = f"--channels {file} --axes {axes} --subcarrier 0 --noise-dbm -89"
        array = source_of(flags.split()).array
        assert array.shape in ((12, 3, 8), (36, 8))
        np.testing.assert_allclose(array.reshape(wanted.shape), wanted / 10 ** (-119 / 20))

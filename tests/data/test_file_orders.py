"""Warnings and hints about the axes, the user's convention, and the documented recipes."""

import re
import shlex

import numpy as np
import pytest
import scipy.io
from hypothesis import given, strategies

import evaluate
import milac
from data import ChannelSettings, open_channels
from milac.support.command import parse_settings
from tests.data.writers import read, save_v5
from tests.helpers import ROOT, rayleigh, run_main

H = rayleigh(12, 3, 8)
same = np.testing.assert_array_equal


def stored(tmp_path, array, suffix=".npy"):
    path = tmp_path / f"H{suffix}"
    save_v5(path, H=array) if suffix == ".mat" else np.save(path, array)
    return path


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
    save_v5(tmp_path / "quadriga.mat", H=np.concatenate(responses))

    page = (ROOT / "docs/channel-files.md").read_text()
    for code in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(code, {"np": np, "h_freq": h_freq, "cfr": cfr})
    commands = re.findall(r"```sh\nmilac-evaluate (.*?)```", page, re.S)
    assert len(commands) == 3
    for command in commands:
        array = source_of(shlex.split(command)).array
        assert array.shape in ((12, 3, 8), (36, 8))
        np.testing.assert_allclose(array.reshape(wanted.shape), wanted / 10 ** (-119 / 20))

import io
import json
import shutil
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import scipy.io

from data import ChannelSettings, open_channels
from data.download import BUNDLED_FOLDER, quiet_deepmimo

MUNICH = BUNDLED_FOLDER / "munich_3p5"


def write_scenario(folder, rows=slice(6000, 6100), extra_set=None, scenes=1, change=None):
    """Some receivers of the bundled scenario, as a scenario of their own."""
    folder.mkdir(parents=True)
    params = json.loads((MUNICH / "params.json").read_text())
    params["scene"]["num_scenes"] = scenes
    sets = {1: rows} | ({2: extra_set} if extra_set else {})
    for set_id, part in sets.items():
        params["txrx_sets"][f"txrx_set_{set_id}"] = params["txrx_sets"]["txrx_set_1"] | {
            "id": set_id
        }
        for path in MUNICH.glob("*_r001.npz"):
            if not path.name.startswith("inter"):
                ((name, matrix),) = np.load(path).items()
                matrix = matrix if name == "tx_pos" else matrix[part]
                matrix = change(name, matrix) if change else matrix
                np.savez(folder / path.name.replace("r001", f"r00{set_id}"), **{name: matrix})
    (folder / "params.json").write_text(json.dumps(params))
    return folder


def opened(scenario, **settings):
    return open_channels(ChannelSettings(scenario=scenario, antennas=4, **settings))


def assert_has_receivers(source, rows):
    members = source.members("all")
    np.testing.assert_array_equal(np.flatnonzero(opened(MUNICH).valid[rows]), members)
    np.testing.assert_allclose(
        source.user_channels(members), opened(MUNICH).user_channels(rows[members]), rtol=1e-4
    )


@pytest.mark.parametrize("name", ["My Scenarios/Old Town_3P5", "./Old Town", "Town", "../up/Town/"])
def test_folders_with_capitals_spaces_and_relative_paths(tmp_path, monkeypatch, name):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    write_scenario(tmp_path / "here" / name)
    assert_has_receivers(opened(name), np.r_[6000:6100])


@pytest.mark.parametrize("ending", [".mat", ".npy"])
def test_matrices_in_the_other_formats_of_deepmimo(tmp_path, ending):
    folder = write_scenario(tmp_path / "town")
    for path in [*folder.glob("*.npz")]:
        with np.load(path) as stored:
            ((name, matrix),) = stored.items()
        path.unlink()
        if ending == ".mat":
            scipy.io.savemat(path.with_suffix(ending), {name: matrix})
        else:
            np.save(path.with_suffix(ending), matrix)
    source = opened(folder)
    assert_has_receivers(source, np.r_[6000:6100])
    np.testing.assert_array_equal(source.rays.tx_pos, opened(MUNICH).rays.tx_pos)


def test_receiver_sets_are_joined_or_chosen(tmp_path):
    folder = write_scenario(tmp_path / "sets", extra_set=slice(7000, 7050))
    assert_has_receivers(opened(folder), np.r_[6000:6100, 7000:7050])
    assert_has_receivers(opened(folder, receiver_set=2), np.r_[7000:7050])


def test_a_dynamic_scenario_gives_the_chosen_scene(tmp_path):
    for scene in range(2):
        write_scenario(
            tmp_path / f"scene_{scene}", slice(6000 + 100 * scene, 6100 + 100 * scene), scenes=2
        )
    assert_has_receivers(opened(tmp_path, scene=1), np.r_[6100:6200])
    assert_has_receivers(opened(tmp_path / "scene_1"), np.r_[6100:6200])


def test_paths_later_than_the_symbol_are_reported():
    with pytest.warns(UserWarning, match="later than the OFDM symbol.*--subcarriers"):
        source = opened(MUNICH, subcarriers=64)
    assert 0 < source.valid.sum() < opened(MUNICH).valid.sum()
    assert abs(source.user_channels(source.members("all"))).any(1).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subcarriers": 2}, "all channels.*zero.*--subcarriers"),
        ({"subcarrier": 512}, "out of range: 0 to 511"),
        ({"base_station": 1}, "--base-station 1 is out of range"),
        ({"scene": 1}, "--scene 1 is out of range"),
        ({"receiver_set": 7}, r"--receiver-set.*\[1\]"),
        ({"array_rows": 3}, "must divide"),
    ],
)
def test_a_setting_that_the_scenario_cannot_meet(settings, message):
    with pytest.raises(ValueError, match=message):
        opened(MUNICH, **settings)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (
            lambda folder: next(folder.glob("phase*")).unlink(),
            "phase_t000_tx000_r001.npz is missing",
        ),
        (lambda folder: next(folder.glob("power*")).write_bytes(b"PK"), "power.*damaged"),
        (lambda folder: (folder / "params.json").write_text("{"), "params.json is damaged"),
        (lambda folder: (folder / "params.json").unlink(), "no params.json"),
        (lambda folder: (folder / "params.json").rename(folder / "O1_60.params.mat"), "v2 or v3"),
        (lambda folder: (folder / "params.json").rename(folder / "params.mat"), "v2 or v3"),
        (shutil.rmtree, "does not exist"),
    ],
)
def test_a_broken_folder_names_the_cause(tmp_path, damage, message):
    damage(write_scenario(tmp_path / "town"))
    with pytest.raises(ValueError, match=message):
        opened(tmp_path / "town")


def test_no_paths_and_too_few_users(tmp_path):
    dark = write_scenario(
        tmp_path / "dark", change=lambda name, m: m * np.nan if name == "power" else m
    )
    with pytest.raises(ValueError, match="no receiver has a path"):
        opened(dark)
    with pytest.raises(ValueError, match="fewer valid users than K = 4"):
        opened(write_scenario(tmp_path / "few", slice(6000, 6003))).draw(1, "all")


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A stand-in for DeepMIMO's download service on loopback. `reply` sets what it does."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        for path in write_scenario(tmp_path / "source").iterdir():
            zipped.write(path, f"town_3p5/{path.name}")
    whole = archive.getvalue()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = json.dumps(
                {"error": "unknown"} if stand_in.reply == "unknown" else {"redirectUrl": "/file"}
            ).encode()
            if self.path == "/file":
                body = whole if stand_in.reply == "whole" else whole[:1000]
            self.send_response(500 if stand_in.reply == "fault" else 200)
            self.send_header(
                "content-length", len(body) + (stand_in.reply == "cut" and self.path == "/file")
            )
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    stand_in = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=stand_in.serve_forever, args=(0.01,), daemon=True).start()
    with quiet_deepmimo():
        monkeypatch.setattr(
            sys.modules["deepmimo.api.download"],
            "API_BASE_URL",
            f"http://127.0.0.1:{stand_in.server_port}",
        )
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("builtins.input", lambda *_: pytest.fail("it waited at a prompt"))
    monkeypatch.chdir(tmp_path)
    yield stand_in
    stand_in.shutdown()
    stand_in.server_close()


@pytest.mark.parametrize("reply", ["unknown", "fault", "cut", "short"])
def test_a_failed_download_leaves_nothing_behind_and_can_be_retried(server, tmp_path, reply):
    server.reply = reply
    with pytest.raises(ValueError, match="download failed"):
        opened("Town_3p5")
    assert not list((tmp_path / "deepmimo_scenarios").iterdir())
    server.reply = "whole"
    assert_has_receivers(opened("Town_3p5"), np.r_[6000:6100])
    server.reply = "fault"
    assert opened("town_3p5").name == "town_3p5"


def test_without_a_connection_it_fails_with_a_message(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(ValueError, match="download failed.*--scenario"):
        opened("town_3p5")

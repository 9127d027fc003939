"""Ranks that ask for one scenario at once, and the advice on late paths."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from data import download
from tests.data.test_their_scenarios import MUNICH, opened, write_scenario


def test_ranks_that_share_a_cache_download_once(tmp_path, monkeypatch):
    class Library:
        get_scenario_folder = staticmethod(lambda name: tmp_path / name)

    def fetch(name, folder):
        fetched.append(name)
        time.sleep(0.2)
        folder.mkdir()

    def rank(_):
        together.wait()
        return download.scenario_folder("town")

    fetched, together = [], threading.Barrier(3)
    monkeypatch.setattr(download, "quiet_deepmimo", lambda: contextlib.nullcontext((Library, None)))
    monkeypatch.setattr(download, "_download", fetch)
    with ThreadPoolExecutor(3) as ranks:
        assert [*ranks.map(rank, range(3))] == [tmp_path / "town"] * 3
    assert fetched == ["town"]


def test_a_rank_that_finishes_second_takes_the_first_ones_copy(tmp_path, monkeypatch):
    first = tmp_path / "deepmimo_scenarios/town"

    def fetch(name):
        write_scenario(first, slice(6000, 6010))
        write_scenario(tmp_path / deepmimo.config.get("scenarios_folder") / name)
        print("done")
        return "town.zip"

    monkeypatch.chdir(tmp_path)
    with download.quiet_deepmimo() as (deepmimo, _):
        monkeypatch.setattr(deepmimo, "download", fetch)
    assert len(opened("town").valid) == 10
    assert [*first.parent.iterdir()] == [first]


@pytest.mark.parametrize(("gain", "cost_db"), [("deepmimo", 3.01), ("physical", 0)])
def test_the_advice_to_raise_the_subcarriers_names_its_cost(gain, cost_db):
    with pytest.warns(UserWarning, match="raise --subcarriers") as caught:
        opened(MUNICH, subcarriers=64, gain=gain)
    assert any("costs every user 3 dB" in str(each.message) for each in caught) == bool(cost_db)
    sources = [opened(MUNICH, subcarriers=size, gain=gain) for size in (1024, 2048)]
    fewer, more = (abs(s.user_channels(sources[0].members("all")[:5])) ** 2 for s in sources)
    np.testing.assert_allclose(10 * np.log10(fewer.sum(1) / more.sum(1)), cost_db, atol=0.01)

import csv
import multiprocessing
import os
import signal
import time
import warnings
import weakref
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import example, given, strategies

from milac import System
from milac.support import storage
from milac.support.command import parse_settings, run_command
from milac.support.runs import claimed_folder
from milac.support.workers import Task, Workers


def parsed(tmp_path, content, *flags):
    (tmp_path / "settings.yaml").write_bytes(content)
    return parse_settings(
        "", {"system": System}, ["--config", str(tmp_path / "settings.yaml"), *flags]
    )[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_yaml_as_people_save_it(tmp_path, encoding):
    text = '# 35 µW\r\n---\r\nPower-dBm: "\u221210"\r\ndrive_w: 7e-5\r\n'
    text += "dac_bits: 010\r\nideal_dacs: Yes\r\nrf_chains:\u00a0null\r\n"
    expected = System(power_dbm=-10, drive_w=7e-5, dac_bits=10, ideal_dacs=True, topology="stem")
    assert parsed(tmp_path, text.encode(encoding), "--topology", "stem") == expected


@given(strategies.binary().map(lambda b: bytes(c for c in b if c >= 32 and c != 127)))
@example("35 µW, für später".encode("cp1252"))
@example("送信電力".encode("shift_jis"))
@example(b"\xc2\x85dac_bits: 1 #")
def test_a_comment_may_be_in_any_encoding(tmp_path, comment):
    content = b"# \xff" + comment + b"\r\npower_dbm: 12 # " + comment
    assert parsed(tmp_path, content) == System(power_dbm=12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"power_dmb: 3", "unknown setting 'power_dmb'; did you mean power_dbm"),
        (b"power_dbm: 3\npower-dbm: 4", "line 2: power_dbm is set twice"),
        (b"power_dbm: 2,5", "plain number"),
        (b"power_dbm: .nan", "plain number"),
        (b"rf_chains:", "no value"),
        (b"", "name: value"),
        (b"power_dbm: [1, 2]", "one value"),
        (b"system:\n  power_dbm: 3", "not nested"),
        (b"- power_dbm", "name: value"),
        (b"power_dbm: [", "not valid YAML"),
        (b"# \xb5W\ntopology: st\xe9m", "line 2: this is not UTF-8"),
        (b"ideal_dacs: maybe", "true or false"),
        (b"format_version: 2", "upgrade"),
    ],
)
def test_bad_yaml_names_its_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        parsed(tmp_path, content)


def test_a_command_says_each_warning_once(capsys):
    def command():
        warnings.simplefilter("always")
        for message in "aba":
            warnings.warn(message, stacklevel=1)

    assert run_command(command) == 0
    assert capsys.readouterr().err == "warning: a\nwarning: b\n"


def test_a_write_that_fails_keeps_the_old_file(tmp_path):
    storage.write_text(tmp_path / "file", "old")
    with pytest.raises(KeyboardInterrupt), storage.atomic_file(tmp_path / "file") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_names_stay_text_in_a_csv(tmp_path):
    storage.write_csv(tmp_path / "t.csv", [{"name": '=1+1,"x"', "value": -1.5}, {"other": "é"}])
    with (tmp_path / "t.csv").open(encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            ["name", "value", "other"],
            ['\'=1+1,"x"', "-1.5", ""],
            ["", "", "é"],
        ]


def test_a_folder_takes_one_run_at_a_time_and_keeps_foreign_files(tmp_path):
    with claimed_folder(tmp_path, {}, {}, ()), pytest.raises(ValueError, match="another run"):
        claimed_folder(tmp_path, {}, {}, ()).__enter__()
    (tmp_path / "other").mkdir()
    (tmp_path / "other/results.csv").write_text("mine")
    with pytest.raises(ValueError, match="already holds results.csv"):
        claimed_folder(tmp_path / "other", {}, {}, ("results.csv",)).__enter__()


def test_a_damaged_cache_entry_is_computed_again(empty_cache):
    calls = []
    task = Task("key", lambda: calls.append(1) or {"x": np.ones(2)}, ())
    for _ in range(2):
        Workers().map([task], "")
    assert len(calls) == 1
    (empty_cache / "key.npz").write_bytes((empty_cache / "key.npz").read_bytes()[:100])
    np.testing.assert_array_equal(Workers().map([task], "")[0]["x"], [1, 1])
    assert len(calls) == 2


def square_or_die_once(value, marker):
    if value == 2 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return {"square": np.array(value**2)}


@pytest.mark.slow
def test_a_killed_local_worker_loses_nothing(empty_cache, tmp_path):
    tasks = [
        Task(f"task{value}", square_or_die_once, (value, tmp_path / "died")) for value in range(4)
    ]
    with Workers(2) as workers:
        assert [result["square"] for result in workers.map(tasks, "")] == [0, 1, 4, 9]
    assert (tmp_path / "died").exists()


def test_a_local_worker_with_other_code_is_refused(empty_cache):
    tasks = [Task(f"task{index}", dict, (), os.getpid) for index in range(2)]
    with Workers(2) as workers, pytest.raises(ValueError, match="edited during the run"):
        workers.map(tasks, "")
    assert not list(empty_cache.glob("*.npz"))


def stop_the_parent_and_hang():
    os.kill(os.getppid(), signal.SIGTERM)
    time.sleep(10**6)


def wait_for_a_worker():
    with Workers(2) as workers:
        workers._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        workers.map([Task("hangs", stop_the_parent_and_hang, ())], "")


def turn_into_another_error():
    try:
        signal.raise_signal(signal.SIGTERM)
    except BaseException as error:
        raise ImportError from error


def drop_in_a_finaliser():
    weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
    for _ in range(3000):
        time.sleep(0.01)
    print("carried on")


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [wait_for_a_worker, turn_into_another_error, drop_in_a_finaliser]
)
def test_sigterm_ends_a_command_wherever_it_lands(command, capsys):
    before = signal.getsignal(signal.SIGTERM)
    assert run_command(command) == 143
    printed = capsys.readouterr()
    assert not printed.out
    assert "SIGTERM; run the command again with --resume" in printed.err
    assert signal.getsignal(signal.SIGTERM) == before

"""Lists in flags, settings files and sweeps."""

from types import SimpleNamespace

import pytest

from data import ChannelSettings
from evaluation.experiments.sweeps import parse_sweep
from evaluation.settings import EvaluationSettings
from milac import System
from milac.circuit.settings import PartSettings
from milac.support.command import parse_settings

UNCHECKED = SimpleNamespace(check=lambda methods: None)
BASE = SimpleNamespace(
    channels=ChannelSettings(),
    system=System(),
    evaluation=EvaluationSettings(),
    parts=PartSettings(),
    stating_flag=None,
    changed=lambda changes: UNCHECKED,
)


def from_flags(*flags):
    return parse_settings("", {"evaluation": EvaluationSettings, "system": System}, flags)[0]


def from_file(folder, text):
    (folder / "settings.yaml").write_text(text)
    return from_flags("--config", str(folder / "settings.yaml"))


def swept(settings):
    return parse_sweep(*settings.sweep, BASE).values


@pytest.fixture(params=["flag", "file", "sweep", "sweep in a file"])
def read_list(request, tmp_path):
    return {
        "flag": lambda text: from_flags("--min-rates", text).min_rates,
        "file": lambda text: from_file(tmp_path, f"min_rates: {text}").min_rates,
        "sweep": lambda text: swept(from_flags("--sweep", f"power_dbm={text}")),
        "sweep in a file": lambda text: swept(from_file(tmp_path, f"sweep: power_dbm = {text}")),
    }[request.param]


def test_numbers_are_read(read_list):
    forms = ["0, 10, 20, 30,", "0 10  20 30", "0; 10;20;30", "0:10:30", "0:10:35", "0,10:10:30"]
    for text in [*forms, "[0 10 20 30]", "[0:10:30]", "[0, 10, 20, 30]", "0 1e1:1e1:3e1"]:
        assert [*read_list(text)] == [0, 10, 20, 30], text
    assert [*read_list("0:0.1:0.3")] == [0, 0.1, 0.2, 0.3]
    assert [*read_list("1:3")] == [1, 2, 3]


def test_what_is_ambiguous_is_told_to_use_commas(read_list):
    marks = ["0,5 1,5", "0,5;1,5", "[0,5; 1,5]", "1 000 2 000", "0:2,5:10", "[1 2; 3 4]"]
    for text in [*marks, "0:30:10", "3:1", "0:0:3", "0:1e-9:1", "0:inf", "1:2:3:4", "1-3", "1/2"]:
        with pytest.raises(ValueError, match="use commas"):
            read_list(text)


def test_words_are_split_but_paths_are_not(tmp_path):
    (own := tmp_path / "my methods.py").touch()
    for text in ("best digital", "best; digital", "[best digital]"):
        assert from_file(tmp_path, f"methods: {text}").methods == ("best", "digital")
    assert from_flags("--methods", f"best;{own}:f").methods == ("best", f"{own}:f")
    assert from_flags("--methods", "no such.py:f").methods == ("no such.py:f",)
    assert swept(from_flags("--sweep", "topology=Stem full")) == ["stem", "full"]
    assert swept(from_flags("--sweep", "axes=k n,n k")) == ["k n", "n k"]


def test_sweeps_in_yamls_brackets(tmp_path):
    settings = from_file(tmp_path, "sweep: [power_dbm=0,10, users=2:4]")
    assert settings.sweep == ("power_dbm=0,10", "users=2:4")
    with pytest.raises(ValueError, match="a --sweep of its own"):
        swept(from_file(tmp_path, "sweep: power_dbm=0,10; users=2,4"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--priorities 1 2 4", "takes commas"),
        ("--sweep power_dbm=0 10", "takes commas"),
        ("--power-dbm 0:10:30", "use commas in --sweep power_dbm="),
    ],
)
def test_a_list_in_the_wrong_place(flags, message):
    with pytest.raises(ValueError, match=message):
        from_flags(*flags.split())


@pytest.mark.parametrize("text", ["0,5, 1,5", "[0,5, 1,5]"])
def test_decimal_commas_do_not_double_a_list_in_silence(tmp_path, text):
    with pytest.warns(UserWarning, match="write 0.5, not 0,5"):
        from_file(tmp_path, f"min_rates: {text}")
    with pytest.warns(UserWarning, match="write 0.5, not 0,5"):
        from_flags(f"--min-rates={text}")

"""Sizes that no machine holds are refused before anything is built."""

import pytest

import train
from classical.sounding.angles import angle_count, steering_rows
from tests.helpers import run_main


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--slots 64 --fixed-slots 64 --modes 16384", "16,384 --modes and 64 --fixed-slots"),
        ("--slots 64 --fixed-slots 64 --modes 4096", "4,096 --modes and 64 --fixed-slots"),
        ("--slots 2 --antennas 16384", "16,384 --antennas"),
        ("--slots 2 --antennas 4096", "--train-samples of 4,096 --antennas"),
        ("--slots 64", "--batch-size of 64 over 64 --slots"),
    ],
)
def test_a_sounder_that_is_too_large(flags, cause, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("unfold.training.sounder.site_of", None)
    assert run_main(train, *flags.split(), "--out", tmp_path / "run") != 0
    assert cause in capsys.readouterr().err and not (tmp_path / "run").exists()


@pytest.mark.parametrize(("antennas", "rows"), [(1, 1), (6, 1), (6, 2), (6, 6)])
def test_the_count_of_angles(antennas, rows):
    assert angle_count(antennas, rows) == len(steering_rows(antennas, rows))

"""`--problem` in both commands. The guide's walk-through runs them to their end."""

import pytest

import evaluate
import train
from tests.helpers import run_main

CODE = """
import milac
class Mine(milac.Amplifier):
    efficiency = 0.1
def changed(H, system):
    return milac.Problem(H, system, amplifier=Mine(), min_rates=0.1)
def stock(H, system):
    return milac.Problem(H, system)
def other(H, system):
    return H
"""


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        (evaluate, "changed --link", "--link does not combine with --problem"),
        (evaluate, "changed --parts varactor", "state it there"),
        (evaluate, "changed --methods mrt", "takes unfolded, untrained, tuned, classical, unaware"),
        (evaluate, "changed --min-rates 1", "sets min_rates, and so does a flag"),
        (evaluate, "changed --sweep part_ohms=1,2", "with --problem"),
        (evaluate, "other", "must return a milac.Problem"),
        (evaluate, "missing", "has no function"),
        (train, "stock", "is a stock problem"),
        (train, "changed --parts varactor", "does not combine with --problem"),
        (train, "changed --slots 1", "it is for the general layers"),
    ],
)
def test_what_does_not_combine_is_refused(command, flags, message, tmp_path, capsys):
    (file := tmp_path / "stated.py").write_text(CODE)
    name, *rest = flags.split()
    assert run_main(command, "--problem", f"{file}:{name}", *rest, "--out", tmp_path / "run") != 0
    assert message in capsys.readouterr().err and not (tmp_path / "run").exists()

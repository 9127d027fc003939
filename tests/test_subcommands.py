"""Each subcommand has a short help, and stands for flags that work without it."""

import shlex

import pytest

import evaluate
import train
from milac.support.options import kinds

EACH = [(module, name) for module in (evaluate, train) for name in module.SUBCOMMANDS.each]


@pytest.fixture
def parsed(monkeypatch):
    """The settings that a command line would run with."""
    found = []
    monkeypatch.setattr("evaluation.run.evaluate", lambda *groups: found.append(groups))
    monkeypatch.setattr(train, "_train", lambda *groups: found.append(groups))
    monkeypatch.setattr("unfold.training.seeds.train_seeds", lambda *given: found.append(given[1:]))
    return lambda module, line: found[-1] if module.main(shlex.split(line)) == 0 else None


def helped(module, capsys, *words):
    with pytest.raises(SystemExit) as stop:
        module.main(words)
    assert stop.value.code == 0
    return capsys.readouterr().out


@pytest.mark.parametrize(("module", "name"), EACH)
def test_the_help_is_short_and_its_example_is_taken(module, name, capsys, parsed):
    text, example = helped(module, capsys, name, "--help"), module.SUBCOMMANDS.each[name].example
    assert text.count("\n") <= 60 and example in text and example.startswith(name)
    assert parsed(module, example)


@pytest.mark.parametrize("module", [evaluate, train])
def test_the_main_help_names_the_commands_and_the_long_one_every_flag(module, capsys):
    short, long = (helped(module, capsys, flag) for flag in ("--help", "--help-all"))
    assert short.count("\n") <= 60 and all(f"  {n} " in short for n in module.SUBCOMMANDS.each)
    names = [name for group in module.GROUPS.values() for name in kinds(group)]
    assert all(f"--{name.replace('_', '-')}" in long for name in names)


@pytest.mark.parametrize(
    ("module", "line", "released"),
    [
        (evaluate, "compare", ""),
        (evaluate, "paper", "--paper"),
        (evaluate, "sweep users=2,3 seed=1,2", "--sweep users=2,3 --sweep seed=1,2"),
        (evaluate, "frontier --min-rates 1", "--frontier --min-rates 1"),
        (evaluate, "target 3", "--target-se 3"),
        (evaluate, "band-claims 4", "--band-claims --band 4"),
        (evaluate, "schedule --slots 9", "--schedule --slots 9"),
        (evaluate, "pilots", "--slots"),
        (evaluate, "pilots --slots 3", "--slots 3"),
        (evaluate, "motion 3,30", "--speeds-kmh 3,30"),
        (evaluate, "hardware-map", "--hardware-map"),
        (evaluate, "link", "--link"),
        (evaluate, "circuit", "--export-circuit"),
        (train, "layers --band 4", "--band 4"),
        (train, "problem a.py:b", "--problem a.py:b"),
        (train, "pilots 2", "--slots 2"),
        (train, "black-box", "--model mlp"),
        (train, "wiring", "--choose-wiring --parts varactor"),
    ],
)
def test_a_subcommand_is_its_released_flags(module, line, released, parsed):
    assert parsed(module, f"{line} --out x") == parsed(module, f"{released} --out x") is not None


def test_a_saved_files_defaults_do_not_undo_a_subcommand(parsed, tmp_path):
    (file := tmp_path / "saved.yaml").write_text("schedule: false\nslots: 200\npilot_slots: []")
    assert parsed(evaluate, f"schedule --config {file} --out x")[2].schedule
    assert parsed(evaluate, f"pilots --config {file} --out x")[2].pilot_slots == (1, 2, 4)


@pytest.mark.parametrize(
    ("module", "line", "message"),
    [
        (evaluate, "fronteir", "did you mean frontier?"),
        (evaluate, "sweep", "needs --sweep, as in: sweep"),
        (evaluate, "paper --pools 3", "--pools belongs to the command schedule"),
        (train, "layers --slots 2", "--slots belongs to the command pilots"),
        (train, "wiring --seeds 2", "does not combine with --seeds"),
        (train, "--sleep-share 0", "has no effect on this training"),
    ],
)
def test_a_wrong_command_line_is_refused(module, line, message, parsed, capsys):
    assert parsed(module, f"{line} --out x") is None and message in capsys.readouterr().err


def test_a_repeated_flag_is_never_dropped_in_silence(parsed, capsys):
    assert parsed(evaluate, "--users 2 --users 3 --out x")[0].users == 3
    assert "--users is given more than once, and only 3 is used" in capsys.readouterr().err

"""Help, messages and reports use the field's terms, and not the code's own names for things."""

import ast
import re
from pathlib import Path

import pytest

import evaluate
import train

ROOT = Path(__file__).parents[1]
SOURCES = ("milac", "data", "classical", "unfold", "evaluation", "train.py", "evaluate.py")
PRIVATE = re.compile(
    r"\b(floors?|races?|contestants?|sounders?|tuned constants|aimed|hear[sd]?)\b", re.IGNORECASE
)
NAMES = re.compile(r"`[^`]*`|--[a-z][a-z-]*|\bunfold\.Sounder\b")  # quoted code, flags and a class
KEPT = {
    "milac-unfold sounder",  # the kind of a weights file
    "the sounders' content",  # a key of run.json
    "race sweeps target",  # modules that have moved
    "Sounder",  # the class, in `__all__` and in annotations
}


def private_words(text):
    return PRIVATE.findall(NAMES.sub("", " ".join(text.split())))


def texts(file):
    """The string constants that may be prose, without the docstrings."""
    nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_text and node not in docstrings and (" " in node.value or node.value[:1].isupper()):
            yield node


@pytest.mark.parametrize("source", SOURCES)
def test_no_string_has_a_private_word(source):
    path = ROOT / source
    files = sorted(path.rglob("*.py")) if path.is_dir() else [path]
    found = [
        f"{file.relative_to(ROOT)}:{node.lineno}: {node.value}"
        for file in files
        for node in texts(file)
        if node.value not in KEPT and private_words(node.value)
    ]
    assert not found


@pytest.mark.parametrize("module", [evaluate, train])
def test_the_help_has_no_private_word(module, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "10000")  # so that no flag is broken at a hyphen
    with pytest.raises(SystemExit):
        module.main(["--help-all"])
    text = capsys.readouterr().out
    assert "--min-rates" in text and not private_words(text)

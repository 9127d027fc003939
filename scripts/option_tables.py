"""Write the docs' tables of what combines, by asking the routes and the checks themselves."""

import contextlib
import io
import shlex
from collections.abc import Callable, Iterable
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import numpy as np

import evaluate
import milac
from benchmarks.blocks import ROOT, blocks, write_block
from classical import routes as classical_routes
from evaluation.commands import SUBCOMMANDS
from milac.architectures import BUILT_IN
from milac.checking import STAGES
from unfold import routes as unfolded_routes

USERS, ANTENNAS = 2, 4
# What each feature of a route is called in the docs.
FEATURES = {
    "priorities": "priorities",
    "min_rates": "minimum rates",
    "band": "band",
    "cells": "cells (which it needs)",
    "coupling": "coupling",
    "own array": "own array",
    "parts": "built-in parts",
    "board": "board",
    "own part": "own part",
    "max_volts": "voltage limit",
    "amplifier": "built-in amplifiers",
    "own amplifier": "own amplifiers",
    "digital-milac": "digital-MiLAC",
    "digital": "digital",
    "hybrid-fc": "hybrid-FC",
    "hybrid-sc": "hybrid-SC",
    unfolded_routes.MANY: "many users",
    unfolded_routes.OWN_OBJECTIVE: "own objective",
}
OPTIONS = (
    *("--min-rates 0.5", "--presence 0.5", "--sleep-share 0.1", "--band 2", "--parts varactor"),
    *("--coupling dipoles", "--estimation-error-db -10", "--admittance-bits 4"),
    *("--reference proof", "--problem own.py:own", "--channel-model rician"),
    *("--amplifier class-b --peak-dbm 26", "--board crossbar", "--cells 2"),
)
OWN_PROBLEM = "import milac\ndef own(H, system): return milac.Problem(H, system)"


class _Accepted(Exception):
    """Every check has passed."""


def _table(head: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [head := [*head], ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def routes() -> str:
    tables: dict[str, Any] = {
        "classical": {name: row[1] for name, row in classical_routes.ROUTES.items()},
        "unfolded": unfolded_routes.ROUTES,
    }
    order = [*FEATURES].index
    rows = [
        (kind, f"`{name}`", ", ".join(FEATURES[each] for each in sorted(features, key=order)))
        for kind, table in tables.items()
        for name, features in table.items()
    ]
    return _table(("Solver", "Route", "It accepts"), [*rows, ("both", "`general`", "the rest")])


def problems() -> str:
    """Each pair of a `Problem`'s keywords that it refuses."""
    keywords: list[dict[str, Any]] = [
        *({name: type("Own", (kind,), {})()} for name, kind in STAGES.items()),
        *({"architecture": name} for name in BUILT_IN),
        *({"parts": milac.Varactor()}, {"board": milac.Board.crossbar(USERS, ANTENNAS)}),
        {"coupling": milac.dipole_coupling(ANTENNAS)},
        *({"priorities": [1, 2]}, {"min_rates": 0.5}, {"present": [True, False]}, {"weight": 0.5}),
        {"error_covariance": np.ones((USERS, 1, 1)) * np.eye(ANTENNAS)},
    ]
    refused: dict[str, list[str]] = {}
    for one, other in combinations(keywords, 2):
        for H in (np.ones((USERS, ANTENNAS)), np.ones((1, 2, USERS, ANTENNAS))):
            try:
                milac.Problem(H, **one | other)
            except ValueError:
                refused.setdefault(f"`{[*other][0]}`", []).append(
                    f"`{one.get('architecture', [*one][0])}`"
                )
    rows = ((name, ", ".join(dict.fromkeys(others))) for name, others in refused.items())
    return _table(("Keyword", "It is refused with"), rows)


def _is_accepted(words: list[str]) -> bool:
    """The report's introduction is the first thing to follow the checks."""
    stop = mock.patch("evaluation.run.introduce", side_effect=_Accepted)
    brief = mock.patch("evaluation.sizes.SIZING_CHANNELS", 1)  # the size itself is not needed
    with stop, brief, contextlib.redirect_stderr(io.StringIO()):
        try:
            evaluate.main([*words, "--workers", "1"])
        except _Accepted:
            return True
    return False


def _takes(words: list[str], option: str) -> bool:
    """A given size saves the search for one, but the map chooses its own sizes."""
    forms = dict.fromkeys([option, option.partition(" --peak-dbm")[0]])
    return any(_is_accepted(words + form.split()) for form in forms)


def subcommands() -> str:
    rows = []
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("own.py").write_text(OWN_PROBLEM)
        for name, command in SUBCOMMANDS.each.items():
            words = [name, *shlex.split(command.example)[1 : 1 + bool(command.argument)]]
            words += ["--samples", "2", "--out", "run"]
            if not _is_accepted(words):
                raise ValueError(f"evaluate.py refuses {' '.join(words)}")
            refused = [
                f"`{option if option.startswith('--reference') else option.split()[0]}`"
                for option in OPTIONS
                if not _takes(words, option)
            ]
            rows.append((f"`{name}`", command.summary, " ".join(refused)))
    return _table(("Subcommand", "What it does", "It refuses"), rows)


TABLES: dict[str, Callable[[], str]] = {
    f"scripts.option_tables {each.__name__}": each for each in (routes, problems, subcommands)
}

if __name__ == "__main__":
    for page in ROOT.glob("docs/*.md"):
        for name in TABLES.keys() & blocks(page):
            write_block(page, name, TABLES[name]())

"""Channels and commands that many tests share."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import strategies

import unfold
from milac import System
from milac.architectures import architecture_of

ROOT = Path(__file__).parents[1]
CASES = ("default", "low-budget", "one-bit", "many-users", "strong", "crowded")
SOURCES = ("bundled", "shared")  # tests/references, and MILAC_REFERENCE_DIR where it is set


def reference_ids(kind, *names, sources=SOURCES):
    return [f"{source}/{kind}/{name}" for source in sources for name in names]


def on_references(kind, *names, sources=SOURCES):
    """Gives a test each of these files as its `case`."""
    ids = reference_ids(kind, *names, sources=sources)
    return pytest.mark.parametrize("case", ids, indirect=True)


def rayleigh(samples=6, users=4, antennas=8, gains_db=(0, 35), seed=0):
    random = np.random.default_rng(seed)
    shape = (samples, users, antennas)
    fading = (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)
    return fading * 10 ** (random.uniform(*gains_db, (samples, users, 1)) / 20)


def over_a_band(samples=3, subcarriers=6, users=3, antennas=8, gains_db=(0, 30), seed=0):
    """A strong path and a weaker, later one for each user."""
    first, second = (rayleigh(samples, users, antennas, (0, 0), [seed, path]) for path in (1, 2))
    turns = np.exp(2j * np.pi * np.arange(subcarriers) / subcarriers)[:, None, None]
    scale = 10 ** (np.random.default_rng(seed).uniform(*gains_db, (samples, 1, users, 1)) / 20)
    return scale * (first[:, None] + 0.4 * turns * second[:, None])


def hard_channels():
    """One channel for each way in which the algebra can degenerate."""
    H = rayleigh(1, gains_db=(20, 20))[0]
    return {
        "zero user": H * [[1], [0], [1], [1]],
        "zero channel": 0 * H,
        "identical users": H[[0, 0, 1, 2]],
        "all users identical": H[[0, 0, 0, 0]],
        "one user": H[:1],
        "one user and antenna": H[:1, :1],
        "square": H[:, :4],
        "120 dB apart": H * [[1e3], [1e-3], [1], [1]],
        "real": H.real,
        "raw gains": H * 1e-7,
    }


def shaken_model(seed=0, **settings):
    """A network with random parameters, which exercise every term of a layer."""
    model = unfold.UnfoldedSolver(unfold.NetworkSettings(**{"layers": 4, **settings}))
    generator = torch.Generator().manual_seed(seed)
    with torch.no_grad():
        for parameter in model.parameters():
            parameter += 0.08 * torch.randn(parameter.shape, generator=generator)
    return model


def assert_has_learned(model):
    """On validation, it closes half the gap between `poor_first_steps` and the tuned constants."""
    poor, tuned, trained = (
        model.provenance["validation"][f"val/{name}ratio"] for name in ("untrained_", "tuned_", "")
    )
    assert poor < tuned - 0.001
    assert trained > (poor + tuned) / 2


@strategies.composite
def problems(draw, most_users=5):
    """(H, system) over the whole supported range."""
    users = draw(strategies.integers(1, most_users))
    lowest_db = draw(strategies.floats(-40, 30))
    H = rayleigh(
        2,
        users,
        users + draw(strategies.integers(0, 8)),
        (lowest_db, lowest_db + draw(strategies.floats(0, 30))),
        draw(strategies.integers(0, 10**6)),
    )
    return H, System(
        power_dbm=draw(strategies.floats(0, 45)),
        dac_bits=draw(strategies.integers(1, 12)),
        drive_power_scale=draw(strategies.floats(0, 1000)),
    )


def command(script, *arguments):
    return [sys.executable, str(ROOT / script), *map(str, arguments)]


def compile_latex(document, folder):
    """Where LaTeX is installed, it must take the document."""
    (folder / "paper.tex").write_text(document)
    if shutil.which("pdflatex"):
        words = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "paper.tex"]
        done = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0 and "Overfull \\hbox" not in done.stdout, done.stdout[-2000:]


def assert_is_buildable(design, system):
    for rule, holds in architecture_of(design.architecture).verdicts(design, system).items():
        assert holds.all(), rule


def run_script(script, *arguments):
    return subprocess.run(command(script, *arguments), capture_output=True, text=True, timeout=800)


def run_main(module, *arguments):
    """A command in this process, which spares the imports. Returns its exit status."""
    words = [*map(str, arguments)]
    first = next((n for n, word in enumerate(words) if word.startswith("-")), len(words))
    workers = [] if "--workers" in words else ["--workers", "1"]
    return module.main([*words[:first], *workers, *words[first:]])


def in_cells(samples=2, cells=3, users=2, antennas=4, gains_db=(10, 30), seed=0):
    """H [samples, C, C K, N], whose links between cells are 10 dB weaker."""
    everyone = cells * users
    H = rayleigh(samples * cells, everyone, antennas, gains_db, seed)
    is_own = np.arange(everyone) // users == np.arange(cells)[:, None]
    return H.reshape(samples, cells, everyone, antennas) * np.where(is_own, 1, 0.3)[..., None]


def hard_networks():
    H = in_cells()
    dark, twins = H.copy(), H.copy()
    dark[:, 0], dark[:, :, 3], twins[:, :, 2] = 0, 0, H[:, :, 0]
    wide = in_cells(antennas=9)
    wide[:, :, 2], wide[:, 1, :2] = wide[:, :, 0], 0
    return {
        "zero": 0 * H,
        "dark": dark,
        "twins": twins,
        "wide": wide,
        "raw": 1e-7 * H,
        "strong": 1e6 * H,
    }

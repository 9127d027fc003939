import importlib

import numba
import numpy as np
import pytest

from classical.vector import compiling, elementary
from classical.vector.lanes import LANES
from classical.vector.views import new_scratch, new_vector, open_scratch
from tests.helpers import ROOT, run_script


@numba.njit
def _exp_and_logs(x, out, scratch):
    open_scratch(scratch)
    lanes = new_vector(scratch, 4)
    for first in range(0, len(x), LANES):
        for lane in range(LANES):
            lanes[3, lane] = x[first + lane]
        lanes[0] = elementary.exp(lanes[3])
        lanes[1], lanes[2] = elementary.log(lanes[0]), elementary.log1p(lanes[0])
        for lane in range(LANES):
            for row in range(3):
                out[row, first + lane] = lanes[row, lane]


def test_exp_and_log_on_lanes_have_double_precision():
    x = np.concatenate([np.linspace(-3, 3, 800), np.linspace(-300, 300, 800)])
    out = np.empty((3, len(x)))
    _exp_and_logs(x, out, new_scratch(1))
    np.testing.assert_allclose(out, [np.exp(x), np.log(out[0]), np.log1p(out[0])], rtol=1e-13)


def test_the_disk_cache_watches_all_that_a_kernel_is_made_from(monkeypatch):
    name = importlib.import_module("unfold.kernels.solving").__name__
    watched, digest = compiling._compiled_modules(name, {}), compiling._digest(name)
    assert {"classical.vector.linalg", "classical.reduced.kernels.updates"} < set(watched)
    assert "unfold.layer" not in watched  # PyTorch, whose edits must not cost a compilation
    monkeypatch.setattr("classical.reduced.kernels.selection.RELEVANCE", 2.5)
    assert compiling._digest(name) != digest


SOLVE_AND_PRINT = """
import classical, unfold
from classical.reduced.kernels import dinkelbach
from tests.helpers import rayleigh

for solve in (classical.dinkelbach, unfold.load().solve):
    print(solve(rayleigh()).W.tobytes().hex())
print(len(dinkelbach.solve.stats.cache_hits))
"""


@pytest.mark.slow
def test_a_kernel_gives_the_same_bits_just_compiled_and_from_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    (tmp_path / "solve.py").write_text(SOLVE_AND_PRINT)
    runs = [run_script(tmp_path / "solve.py") for _ in range(2)]
    assert [run.stderr.count("compiling") for run in runs] == [1, 0]
    fresh, loaded = (run.stdout.split() for run in runs)
    assert (fresh[-1], loaded[-1]) == ("0", "1")
    assert fresh[:-1] == loaded[:-1]

import importlib
import io
import shutil

import numba
import numpy as np
import pytest

from classical.vector import caching, compiling, elementary, planar
from classical.vector.lanes import LANES
from classical.vector.views import new_scratch, new_vector, open_scratch
from tests.helpers import ROOT, rayleigh, run_script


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
    watched, digest = caching._compiled_modules(name, {}), caching._digest(name)
    assert {"classical.vector.linalg", "classical.reduced.kernels.updates"} < set(watched)
    assert "unfold.layer" not in watched  # PyTorch, whose edits must not cost a compilation
    monkeypatch.setattr("classical.reduced.kernels.selection.RELEVANCE", 2.5)
    assert caching._digest(name) != digest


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


CALL_AFTER_A_KERNEL = """
import numba, numpy as np
from classical.vector import compiling, planar

@compiling.kernel
def for_one_row(A, B, side):  # its copy of `product` loses the argument that is constant
    planar.product(A, A, B, 1, side, side)
    planar.product(B, B, A, 1, side, side)

@numba.njit
def for_all_rows(A, B, side):
    planar.product(A, A, B, side, side, side)

for_one_row(*np.zeros((2, 2, 8, 8)), 8)
for_all_rows(np.stack([2 * np.eye(8), np.zeros((8, 8))]), square := np.zeros((2, 8, 8)), 8)
print(square[0].trace())
"""


@pytest.mark.slow
def test_a_kernel_keeps_its_copy_of_a_subroutine_to_itself(tmp_path, monkeypatch):
    """In a new process, which the wrong copy would crash."""
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    (tmp_path / "call.py").write_text(CALL_AFTER_A_KERNEL)
    assert run_script(tmp_path / "call.py").stdout.split() == ["32.0"]


def _doubled(x):
    return 2 * x


@pytest.mark.parametrize("is_another_writable", [False, True])
def test_a_cache_that_cannot_be_written_is_still_read(tmp_path, monkeypatch, is_another_writable):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "UNCACHED", [])
    assert compiling.kernel(_doubled)(2) == 4

    def probe(dir):  # permissions would not bind root
        if not is_another_writable or dir.startswith(str(tmp_path)):
            raise PermissionError(dir)
        return io.BytesIO()

    monkeypatch.setattr("tempfile.TemporaryFile", probe)
    again = compiling.kernel(_doubled)
    assert again(3) == 6
    assert len(again.stats.cache_hits) == 1
    if not is_another_writable:
        assert again(0.5) == 1  # which is compiled, and not kept


@pytest.mark.slow
def test_kernels_compile_although_numbas_jit_is_disabled(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    (tmp_path / "solve.py").write_text(SOLVE_AND_PRINT)
    usual = run_script(tmp_path / "solve.py")
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    for is_fresh in (False, True):
        if is_fresh:  # a copy has no kernels on disk
            uncached = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / "classical", tmp_path / "classical", ignore=uncached)
        run = run_script(tmp_path / "solve.py")
        assert run.returncode == 0, run.stderr
        assert run.stdout.split()[:-1] == usual.stdout.split()[:-1]
    assert "NUMBA_DISABLE_JIT does not apply" in run.stderr


def test_a_subroutine_is_compiled_once_for_all_constants():
    doubled = compiling.subroutine(lambda count: 2 * count)
    assert numba.njit(lambda count: doubled(1) + doubled(2) + doubled(count))(3) == 12
    assert len(doubled.signatures) == 1


@numba.njit
def _planar_results(A, B, side, out):
    planar.copy(A, out[0]), planar.copy(A, out[2]), planar.copy(B, out[3])
    planar.cholesky(out[0], out[1], side)
    planar.solve_positive(out[2], out[3], side, side)
    planar.square_product(B, out[0], out[4], side, False, planar.UPPER_RIGHT)
    planar.square_product(out[1], B, out[5], side, False, planar.LOWER_LEFT)
    planar.square_product(out[1], B, out[6], side, True, planar.LOWER_LEFT | planar.UPPER_HALF)


@pytest.mark.parametrize("side", [1, 7, 8, 9, 21, 40])
def test_planar_factors_and_triangular_products_match_numpy(side):
    B = rayleigh(1, side, side)[0]
    A, width = B.conj().T @ B + np.eye(side), -(-side // LANES) * LANES
    given, out = np.zeros((2, 2, width, width)), np.zeros((7, 2, width, width))
    given[..., :side, :side] = [[each.real, each.imag] for each in (np.triu(A), B)]
    _planar_results(*given, side, out)
    found, L = (out[:, 0] + 1j * out[:, 1])[:, :side, :side], np.linalg.cholesky(A)
    R, inverse, solved = L.conj().T, np.linalg.inv(L), np.linalg.solve(A, B)
    wanted = R, inverse, solved, B @ R, inverse @ B, np.triu(inverse.conj().T @ B)
    np.testing.assert_allclose([*found[[0, 1, 3, 4, 5]], np.triu(found[6])], wanted, atol=1e-7)


def test_a_kernel_leaves_torch_the_threads_that_it_was_given(tmp_path):
    """In a new process, as Numba's pool starts once."""
    (script := tmp_path / "threads.py").write_text(
        "import os; os.environ['NUMBA_NUM_THREADS'] = '3'\n"
        "import torch; from classical.vector.compiling import run_in_chunks\n"
        "torch.set_num_threads(1); torch.get_num_threads()\n"
        "print(len(run_in_chunks(str, 24, None, least=1)), torch.get_num_threads())"
    )
    assert run_script(script).stdout.split() == ["12", "1"]

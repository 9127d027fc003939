"""Every kernel once more, with its indices checked."""

import numpy as np
import pytest

from tests.helpers import ROOT, run_script

SCRIPT = """
import sys
import numba, numpy as np, pytest
from classical.vector import views
from classical.vector.compiling import CHECKS_BOUNDS
from tests.kernel_calls import every_kernel

@numba.njit
def read(scratch, row, lane, first):
    views.open_scratch(scratch)
    vector = views.new_vector(scratch, 1)
    vector[0] = views.load_span(scratch[:16], first)
    return views.new_matrix(scratch, 2)[row, 0, lane]

assert read(views.new_scratch(2), 1, 7, 8) == 0
for outside in ((2, 0, 0), (-1, 0, 0), (0, 8, 0), (0, 0, 9)) if CHECKS_BOUNDS else ():
    with pytest.raises(IndexError):
        read(views.new_scratch(2), *outside)
assert np.isfinite(every_kernel()).all()
# The two builds round differently, which a search with restarts can turn into another optimum.
np.save(sys.argv[1], every_kernel(solves_again=False))
"""


@pytest.mark.slow
def test_no_kernel_leaves_its_memory(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    (tmp_path / "run.py").write_text(SCRIPT)
    for mode in "10":
        monkeypatch.setenv("MILAC_CHECK_BOUNDS", mode)
        done = run_script(tmp_path / "run.py", tmp_path / f"{mode}.npy")
        assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(np.load(tmp_path / "1.npy"), np.load(tmp_path / "0.npy"), rtol=1e-6)

"""The start's notebook runs, and says what its page says. `make docs` checks the links."""

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

from scripts.make_notebook import NOTEBOOK, PAGE, notebook_of


@pytest.fixture
def notebook():
    return nbformat.read(NOTEBOOK, as_version=4)


def test_the_notebook_is_the_page_without_outputs(notebook):
    nbformat.validate(notebook)
    expected = notebook_of(PAGE.read_text(encoding="utf-8"))
    assert notebook.cells == expected.cells, "run python -m scripts.make_notebook"


def test_the_notebook_shows_what_it_says(notebook, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    plt.close(names["figure"])

    assert names["H"].shape == (20, 4, 64)
    assert names["design"].ee.mean() == pytest.approx(names["paper"].ee.mean(), rel=1e-3)
    ee = names["ee"]
    assert ee[0] < 0.5 * ee[-1] and ee[-2] == pytest.approx(ee[-1], rel=0.01)
    assert (tmp_path / "ee.png").is_file()
    assert names["B"].shape == (68, 68)
    np.testing.assert_allclose(names["B"], names["B"].T, atol=1e-12)
    gradient = names["channels"].grad
    assert gradient.isfinite().all() and gradient.abs().max() > 0

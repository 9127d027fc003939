"""Priorities and floors as MATLAB, Octave, NumPy, PyTorch and spreadsheets save them."""

from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import scipy.sparse
import torch

from data import ChannelSettings
from data.files import FileBatch
from evaluation.demands import asked_of, read_demands
from evaluation.settings import EvaluationSettings
from tests.data.writers import SAVERS, save_octave, save_v5, save_v73, warned_by
from tests.helpers import rayleigh

pytestmark = pytest.mark.filterwarnings("error")
BATCH = FileBatch(rayleigh(4, 3, 8), Path("H.npy"), ChannelSettings())
POOL = SimpleNamespace(settings=ChannelSettings(), users=3, antennas=8)
EACH = np.array([1.0, 2, 4])
TABLE = np.arange(1.0, 13).reshape(4, 3)


def asked(path, source=BATCH, **settings):
    return asked_of(source, EvaluationSettings(demands=path, **settings), "all")


def assert_holds(found, **expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], np.broadcast_to(values, found[name].shape))


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (EACH, EACH),
        (EACH[:, None], EACH),
        (EACH != 2, [1, 0, 1]),
        (TABLE, TABLE),
        (TABLE.T, TABLE),
        (TABLE.T % 2 == 0, TABLE % 2 == 0),
    ],
)
def test_any_array_in_any_format(tmp_path, name, stored, expected):
    SAVERS[name](tmp_path / name, priorities=stored, minRates=0.5)
    assert_holds(asked(tmp_path / name), priorities=expected, min_rates=0.5)


@pytest.mark.parametrize("save", [save_v5, save_v73, save_octave])
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"asked": {"min_rates": EACH}}, EACH),
        ({"users": tuple({"min_rates": float(rate)} for rate in EACH)}, EACH),
        ({"min_rates": list(TABLE)}, TABLE),
        ({"min_rates": scipy.sparse.csc_array(TABLE % 2)}, TABLE % 2),
    ],
)
def test_structs_cells_and_sparse_matrices(tmp_path, save, values, expected):
    save(tmp_path / "d.mat", **values)
    assert_holds(asked(tmp_path / "d.mat"), min_rates=expected)


@pytest.mark.parametrize(
    ("kind", "body", "expected"),
    [
        ("double_range", "# base, limit, increment\n0.1 0.3 0.1", [0.1, 0.2, 0.3]),
        ("range", "# base, limit, increment\n5 0 -2", [5, 3, 1]),
        ("range", "# base, length, increment\n2 3 0", [2, 2, 2]),
        ("bool", "1", 1),
        ("lazy_index", "# name: index_value\n# type: matrix\n# rows: 1\n# columns: 3\n1 2 4", EACH),
    ],
)
def test_octaves_own_types(tmp_path, kind, body, expected):
    (tmp_path / "d.mat").write_text(f"# name: min_rates\n# type: {kind}\n{body}\n")
    assert_holds(asked(tmp_path / "d.mat"), min_rates=expected)


def test_pythons_numbers_attributes_and_a_file_of_the_name(tmp_path):
    torch.save({"priorities": [1, 2, 4], "min_rates": 0.5}, tmp_path / "d.pt")
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file["priorities"], file.attrs["min_rates"] = EACH, 0.5
    for name in ("d.pt", "d.h5"):
        assert_holds(asked(tmp_path / name), priorities=EACH, min_rates=0.5)
    np.savetxt(tmp_path / "min_rates.csv", TABLE)
    assert_holds(asked(tmp_path / "min_rates.csv"), min_rates=TABLE)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("priorities,min_rates\n1,0.5\n2,0.5\n4,0.5", {"priorities": EACH, "min_rates": 0.5}),
        ("Demands\nUser;Min rates\n3;4,0\n1;1,0\n2;2,0;", {"min_rates": EACH}),
        (",priorities\n0,True\n1,False\n2,True", {"priorities": [1, 0, 1]}),
        ("priorities,1,2,4\nmin_rates,0.5,,", {"priorities": EACH, "min_rates": 0.5}),
        (
            "user,sample,min_rates\n"
            + "\n".join(f"{k},{s},{rate}" for (k, s), rate in np.ndenumerate(TABLE.T)),
            {"min_rates": TABLE},
        ),
    ],
)
def test_a_table(tmp_path, text, expected):
    (tmp_path / "d.csv").write_text(text)
    assert_holds(asked(tmp_path / "d.csv"), **expected)


@pytest.mark.parametrize("name", SAVERS)
def test_an_unused_array_is_named(tmp_path, name):
    SAVERS[name](tmp_path / name, priorities=EACH, floors=EACH)
    found, warned = warned_by(asked, tmp_path / name)
    assert_holds(found, priorities=EACH)
    assert "not used: floors" in warned


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"priorities": EACH, "min_rate": EACH}, "min_rate would not be used.*min_rates"),
        ({"priority": EACH > 1, "min_rates": EACH}, "priority would not be used.*priorities"),
        ({"priorities": "1,2,4", "min_rates": EACH}, "priorities is not an array of numbers"),
        ({"a": {"priorities": EACH}, "b": {"priorities": EACH}}, "a.priorities and b.priorities"),
        ({"min_rates": TABLE[:, :1]}, r"not of shape \[4, 1\]"),
        ({"min_rates": TABLE[:2].T}, r"not of shape \[3, 2\]"),
        ("priorities,min_rates\n1,0.5\n2,\n4,1", "min_rates is not all numbers: line 3"),
        ("priorities,n/a\nmin_rates,1,1,1", "priorities is not all numbers: line 1"),
        ("priorities,min_rate\n1,0.5", "min_rate would not be used"),
        ("sample,min_rates\n0,1\n1,1\n2,1", "one row for each sample"),
        ("1,2,4", "named priorities or min_rates"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, values, message):
    path = tmp_path / "demands"
    path.write_text(values) if isinstance(values, str) else save_v5(path, **values)
    with pytest.raises(ValueError, match=f"--demands.*{message}"):
        asked(path)


def test_samples_takes_the_first_draws_and_never_cuts_a_column(tmp_path):
    np.savez(path := tmp_path / "d.npz", priorities=EACH[:, None], min_rates=TABLE)
    assert_holds(asked(path, POOL, samples=2), priorities=EACH, min_rates=TABLE[:2])
    np.savez(path := tmp_path / "e.npz", priorities=EACH[:, None], min_rates=TABLE.T)
    found, warned = warned_by(lambda: asked(path, POOL, samples=3))
    assert_holds(found, priorities=EACH, min_rates=TABLE[:3])
    assert warned.count("a row for each user") == 2


def test_the_reference_files(reference_dir):
    more = reference_dir / "inputs/more"
    assert_holds(asked(more / "demands_boolean.npz"), priorities=[1, 0, 1], min_rates=0.5)
    assert_holds(asked(more / "demands_range.mat"), priorities=[1, 2, 3], min_rates=0.5)
    assert_holds(asked(more / "demands_column.mat"), priorities=[1, 1, 2])
    with pytest.raises(ValueError, match="min_rate would not be used"):
        asked(more / "demands_misspelt.mat")


def typed(tmp_path, text):
    (tmp_path / "priorities.csv").write_text(text)
    return asked(tmp_path / "priorities.csv")


def test_a_column_of_snrs_does_not_order_the_users(tmp_path):
    with pytest.warns(UserWarning, match="not used: snr"):
        assert_holds(typed(tmp_path, "user,snr,priorities\n1,20,1\n2,5,2\n3,9,4"), priorities=EACH)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("user,min_rates\n2,0.5", "only one user"),
        ("priorities\n1\n2\n4\nmin_rates\n1\n1\n1", "line 2 has numbers above the header"),
        ("priorities,min_rates\n1,1\npriorities,min_rates\n2,1", "line 2 has numbers above"),
        ('min_rates\n""\n0.5', "line 2 has an empty cell"),
        ("min_rates\n-\n0.5", "line 2 has '-'"),
        ("min_rates\n5 %", "line 2 has '5 %'"),
        ("min_rates,2*0.5,1,1", r"line 1 has '2\*0.5'"),
    ],
)
def test_a_table_is_not_read_in_part(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        typed(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "doubt", "expected"),
    [
        ("1,2,3\n0.5,1,2", "first row as labels", [0.5, 1, 2]),
        ("priorities\n1,5", "commas as decimal marks", 1.5),
        ("priorities\n0,5\n1,5\n2,5", "commas as decimal marks", [0.5, 1.5, 2.5]),
    ],
)
def test_a_guess_is_said(tmp_path, text, doubt, expected):
    with pytest.warns(UserWarning, match=doubt):
        assert_holds(typed(tmp_path, text), priorities=expected)


def test_a_warning_as_an_error_is_not_called_damage(tmp_path):
    with pytest.raises(UserWarning, match="first row as labels"):
        typed(tmp_path, "1,2,3\n0.5,1,2")


@pytest.mark.parametrize("first", ["1", "1.0", "1E+00", "TRUE"])
def test_a_first_row_of_values_is_no_header_though_it_ends_in_0_1(first, tmp_path):
    (file := tmp_path / "present.csv").write_text(f"{first},0,1\n0,1,1\n")
    np.testing.assert_array_equal(read_demands(str(file))["present"], [[1, 0, 1], [0, 1, 1]])

import importlib.util
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from milac import System
from milac.support.storage import read_arrays
from tests import scorer as own_scorer
from tests.helpers import CASES, ROOT, SOURCES, reference_ids
from unfold.policies import Table

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MILAC_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MILAC_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def poor_first_steps(monkeypatch):
    """Untrained layers take steps that are far too short. The plain ones leave little to learn."""
    resize = Table.resize

    def poorly(table, depth):
        is_new = depth != len(table)  # stored layers may be plain too, and keep their depth
        resize(table, depth)
        if is_new and not table.table.any():
            table.table.data[:, 0, 0] = -3

    monkeypatch.setattr(Table, "resize", poorly)


@pytest.fixture(scope="session")
def reference_dir():
    if not os.environ.get("MILAC_REFERENCE_DIR"):
        pytest.skip("MILAC_REFERENCE_DIR is not set")
    return Path(os.environ["MILAC_REFERENCE_DIR"])


def reference_functions(folder, *names):
    functions = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "dont_write_bytecode", True)
        for name in names:
            spec = importlib.util.spec_from_file_location(name, folder / f"reference/{name}.py")
            patch.setitem(sys.modules, name, module := importlib.util.module_from_spec(spec))
            spec.loader.exec_module(module)
            functions |= vars(module)
    return SimpleNamespace(**functions)


@pytest.fixture(scope="session")
def shared_scorer(reference_dir):
    """The functions of both scorers under MILAC_REFERENCE_DIR."""
    return reference_functions(reference_dir, "baseline", "scorer")


@pytest.fixture(scope="session")
def shared_amplifiers(reference_dir):
    return reference_functions(reference_dir, "baseline", "amplifiers")


@pytest.fixture(scope="session")
def shared_boards(reference_dir):
    return reference_functions(reference_dir, "baseline", "scorer", "boards")


@pytest.fixture(scope="session")
def shared_cells(reference_dir):
    return reference_functions(reference_dir, "baseline", "cells")


def scorer_of(source, request):
    return own_scorer if source == "bundled" else request.getfixturevalue("shared_scorer")


@pytest.fixture(params=SOURCES)
def scorer(request):
    return scorer_of(request.param, request)


class Case:
    """A reference file, with the independent scorer of its source."""

    def __init__(self, source, name, stored, scorer):
        self.is_bundled, self.name = source == "bundled", name
        self.stored, self.H, self.scorer = stored, stored["H"], scorer
        self.setting = (float(stored.get("power_dbm", 30)), int(stored.get("dac_bits", 4)))
        self.system = System(power_dbm=self.setting[0], dac_bits=self.setting[1])

    def scored(self, design):
        """The scorer's EE in Mbit/J, which must accept the design and agree with ours."""
        ee, se = self._scores(design)
        np.testing.assert_allclose(design.ee / 1e6, ee, rtol=1e-6)
        np.testing.assert_allclose(design.se, se, rtol=1e-6)
        return ee

    def _scores(self, design):
        H, kind, factors = design.H, design.architecture, (design.analog, design.baseband)
        if self.H.ndim == 4:
            return self.scorer.score_wideband(H, *factors, kind == "digital-milac", *self.setting)
        if design.capacitance is not None:
            return self.scorer.score_network(H, design.capacitance, design.p, *self.setting)
        if kind == "digital":
            return self.scorer.score_digital(H, design.W, *self.setting)
        if kind.startswith("hybrid"):
            return self.scorer.score_hybrid(H, *factors, *self.setting)
        return self.scorer.score_milac(H, design.W, design.p, *self.setting)


@pytest.fixture(params=reference_ids("cases", *CASES))
def case(request):
    """Each narrowband reference, or those that `helpers.on_references` names."""
    source, kind, name = request.param.split("/")
    if source == "bundled":
        stored = read_arrays(ROOT / f"tests/references/{kind}/{name}.npz")
    else:
        folder = request.getfixturevalue("reference_dir")
        stored = dict(np.load(folder / f"reference/{kind}/{name}.npz"))
    return Case(source, name, stored, scorer_of(source, request))

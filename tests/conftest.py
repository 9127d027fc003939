import importlib.util
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from milac import System
from tests.helpers import CASES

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


@pytest.fixture(scope="session")
def reference_dir():
    if not os.environ.get("MILAC_REFERENCE_DIR"):
        pytest.skip("MILAC_REFERENCE_DIR is not set")
    return Path(os.environ["MILAC_REFERENCE_DIR"])


@pytest.fixture(scope="session")
def baseline(reference_dir):
    spec = importlib.util.spec_from_file_location(
        "baseline", reference_dir / "reference/baseline.py"
    )
    module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "dont_write_bytecode", True)
        spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def scorer(reference_dir, baseline):
    spec = importlib.util.spec_from_file_location("scorer", reference_dir / "reference/scorer.py")
    module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "dont_write_bytecode", True)
        patch.setitem(sys.modules, "baseline", baseline)
        spec.loader.exec_module(module)
    return module


class Case:
    """A reference file, with the independent scorer."""

    def __init__(self, name, folder, baseline):
        self.name, self.baseline = name, baseline
        self.stored = dict(np.load(folder / "reference/cases" / f"{name}.npz"))
        self.H = self.stored["H"]
        self.setting = (float(self.stored["power_dbm"]), int(self.stored["dac_bits"]))
        self.system = System(power_dbm=self.setting[0], dac_bits=self.setting[1])

    def scored(self, design):
        """The scorer's EE in Mbit/J, which must accept the design and agree with ours."""
        ee, se = self.baseline.score_milac(design.H, design.W, design.p, *self.setting)
        np.testing.assert_allclose(design.ee / 1e6, ee, rtol=1e-6)
        np.testing.assert_allclose(design.se, se, rtol=1e-6)
        return ee


@pytest.fixture(scope="session", params=CASES)
def case(request, reference_dir, baseline):
    return Case(request.param, reference_dir, baseline)

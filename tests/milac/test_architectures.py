import pickle
from dataclasses import replace

import numpy as np
import pytest

import classical
import milac
from milac import System
from milac.architectures import BUILT_IN, MILAC, architecture_of, rescored
from tests.helpers import rayleigh


@pytest.mark.parametrize("name", ["milac", "digital", "hybrid-fc", "hybrid-sc"])
def test_an_architecture_solves_scores_and_checks_its_own_designs(name):
    architecture, H, system = BUILT_IN[name], rayleigh(2, 2, 4, (0, 10)), System(power_dbm=0)
    design = architecture.solver(H, system, weight=1.0)
    assert design.architecture == name == pickle.loads(pickle.dumps(architecture))
    again = architecture.score(H, *architecture.factors(design), system)
    np.testing.assert_allclose(again.ee, design.ee, rtol=1e-9)
    assert np.all([*architecture.verdicts(design, system).values()])
    assert not np.all([*architecture.verdicts(rescored(design, H, system, 1.1), system).values()])


def test_each_rule_of_a_milac_can_fail():
    H, F, D = rayleigh(1, 2, 4)[0], np.eye(4, 2), 0.1 * np.eye(2)
    for rule, parts in {
        "the network is passive": (1.01 * F, D),
        "the baseband is diagonal": (F, D + 0.01),
        "the power is within the budget": (F, 10 * D),
    }.items():
        verdicts = MILAC.verdicts(MILAC.score(H, *parts, System()), System())
        assert [name for name, holds in verdicts.items() if not holds] == [rule]


def test_a_hybrid_keeps_its_modulus():
    design = classical.hybrid(rayleigh(1, 2, 4))
    verdicts = design.architecture.verdicts(replace(design, analog=design.analog / 2), System())
    assert [name[:13] for name, holds in verdicts.items() if not holds] == ["F has modulus"]


def test_an_unknown_architecture_is_no_hybrid():
    with pytest.raises(ValueError, match="'hybird' is not one of"):
        architecture_of("hybird")
    with pytest.raises(ValueError, match="has no solver"):
        classical.boundary(np.eye(2), System(), milac.Milac("mine"))

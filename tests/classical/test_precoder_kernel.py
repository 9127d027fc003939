"""The kernel of the digital and hybrid transmitters, against their iteration in PyTorch."""

from functools import partial

import numpy as np
import pytest

import classical
from classical.outer import Limits
from classical.precoders import multistart
from classical.precoders.digital import DigitalWmmse
from classical.precoders.iteration import Wmmse
from milac import System
from tests.helpers import rayleigh

SHORT = Limits(tolerance=1e-3, rounds=3, iterations=6)
SOLVERS = {
    "digital": classical.digital,
    "fc": partial(classical.hybrid, kind="fc"),
    "sc": partial(classical.hybrid, kind="sc"),
}
CASES = {
    "plain": ((3, 12), System(), {}),
    "one user": ((1, 3), System(dac_bits=1), {}),
    "beyond a vector": ((9, 18), System(power_dbm=5), {"priorities": 1 + np.arange(9)}),
    "weights": ((2, 8), System(rf_chains=4), {"weight": [0, 0.5, 1]}),
    "lossy shifters": ((2, 6), System(shifter_loss_db=3), {}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", SOLVERS)
def test_it_is_the_twin(name, case, monkeypatch):
    (size, system, asked), calls, rounds = CASES[case], [], multistart.compiled_rounds
    monkeypatch.setattr(multistart, "compiled_rounds", lambda *a: calls.append(1) or rounds(*a))
    solve = partial(SOLVERS[name], rayleigh(2, *size, (5, 25)), system, limits=SHORT, **asked)
    found, count = solve(), len(calls)
    monkeypatch.setattr(Wmmse, "is_compiled", False)
    eager = solve()
    assert len(calls) == count > 0
    np.testing.assert_allclose(found.ee, eager.ee, rtol=1e-8)
    np.testing.assert_allclose(found.rates, eager.rates, atol=1e-5)


def test_a_subclass_keeps_its_own_step():
    class Counted(DigitalWmmse):
        def improved(self, *arguments):
            steps.append(1)
            return super().improved(*arguments)

    steps = []
    multistart.solve(Counted(), rayleigh(1), System(), limits=SHORT)
    assert steps

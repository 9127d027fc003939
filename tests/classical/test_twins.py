"""The kernels for floors over a band, L-BFGS and a stem, against the code that they stand for."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given

import milac
import unfold
from classical.band.kernels import tuning
from classical.reduced.kernels.spilling import spill
from classical.reduced.realising import built
from milac import System
from milac.circuit.orthonormal import spare_directions
from tests.helpers import (
    ROOT,
    hard_channels,
    over_a_band,
    problems,
    rayleigh,
    run_script,
    shaken_model,
)
from unfold import precompile

model = cache(lambda layers: shaken_model(layers=layers))
SHAPES = [(1, 2, 3), (9, 3, 6), (3, 5, 13)]


def assert_same(compiled, eager, rtol):
    np.testing.assert_array_equal(compiled.meets_floor, eager.meets_floor)
    np.testing.assert_array_equal(compiled.iterations, eager.iterations)
    np.testing.assert_allclose(compiled.ee, eager.ee, rtol=rtol)
    np.testing.assert_allclose(compiled.rates, eager.rates, atol=100 * rtol)


@pytest.mark.parametrize(
    ("floor", "layers"), [(1.5, 12), (4.0, 7), ([0, 3, 1], 30), ([0, 3, 1], 60)]
)
def test_floors_over_a_band(floor, layers):
    """Over 60 layers, a change of H in its last digit moves the kernel's own EE by 2e-5."""
    H, asked = over_a_band(4, 9, 3, 6, (5, 25)), {"min_rates": floor, "priorities": [1, 2, 4]}
    compiled = model(layers).solve(H, **asked)
    assert_same(compiled, model(layers)(H, **asked), 1e-7 if layers < 60 else 1e-4)
    assert np.isclose(compiled.rates, floor, rtol=1e-5)[:, 1:].any()  # some floor binds


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("system", [System(), System(topology="stem", dac_bits=2, power_dbm=10)])
def test_the_digital_milac(shape, system):
    H, asked = over_a_band(2, *shape, (5, 25)), {"architecture": "digital-milac"}
    assert_same(model(4).solve(H, system, **asked), model(4)(H, system, **asked), 1e-6)


def test_the_digital_milac_under_floors():
    """The kernel steers its seed once more than PyTorch, so they agree less closely."""
    H, asked = over_a_band(2, 9, 3, 6, (5, 25)), {"architecture": "digital-milac", "min_rates": 2}
    assert_same(model(6).solve(H, **asked), model(6)(H, **asked), 1e-3)


@pytest.mark.parametrize("floor", [None, 1.5])
@pytest.mark.parametrize(
    ("part", "wiring", "subcarriers"),
    [(milac.Varactor(), "star", 1), (milac.Varactor(), "full", 9), (milac.FiniteQ(), "stem", 2)],
)
def test_real_parts(part, wiring, subcarriers, floor):
    H, system = over_a_band(2, subcarriers, 3, 6, (8, 25)), System(bandwidth_hz=3e8)
    asked = {"parts": part, "wiring": wiring, "min_rates": floor}
    compiled = model(6).at_depth("parts", 6).tune(H, system, **asked)  # which solves nothing again
    assert_same(compiled, model(6)(H, system, **asked), 1e-5)


def test_a_users_part_keeps_its_own_response_over_a_band():
    class Flat(milac.Varactor):
        def admittance(self, capacitance, frequency_hz):
            return super().admittance(capacitance, 0 * frequency_hz + self.carrier_hz)

    F = model(4).tune(over_a_band(1, 3, 2, 4), parts=Flat()).analog
    np.testing.assert_allclose(F[:, 0], F[:, 2], atol=1e-12)


def test_threads_change_nothing():
    H = over_a_band(9, 2, 2, 4)
    for solve in (
        model(4).tune,
        lambda H, **o: model(4).solve(H, architecture="digital-milac", **o),
    ):
        one, two = (solve(H, min_rates=1, threads=threads) for threads in (1, 2))
        np.testing.assert_array_equal(one.W, two.W)
    assert len(tuning.tune.signatures) == 1  # or a second compilation would follow


def assert_spilled(H, system):
    design = unfold.load().solve(H, system)
    W, p = design.W.copy(), np.array(design.p)
    assert spill(np.array(H, complex), p, spare_directions(*W.shape[1:]), W)
    gram = W.conj().swapaxes(1, 2) @ W
    scale = np.sqrt(p[..., None] * p[:, None])
    assert (abs(gram - p[..., None] * np.eye(p.shape[1])) <= 1e-9 * scale + 1e-250).all()
    np.testing.assert_allclose(milac.score(H, W, p, system).ee, design.ee, rtol=1e-8)


@given(problems(8))
def test_a_stem_passes_all_power_and_nobody_hears_it(problem):
    H, system = problem
    assert_spilled(np.concatenate([H, H[..., ::-1] / 2], -1), system)


@pytest.mark.parametrize("name", ["zero user", "zero channel", "identical users", "120 dB apart"])
def test_a_stem_on_hard_channels(name):
    assert_spilled(hard_channels()[name][None], System())


def test_a_stem_refuses_a_network_that_gains_power():
    design = unfold.load().solve(rayleigh())
    design.W *= 1.1
    with pytest.raises(ValueError, match="not feasible"):
        built(design, System(topology="stem"))


LIST_KERNELS = """
import gc
from unfold import precompile

assert precompile.main([]) == 0
kernels = [k for k in gc.get_objects() if type(k).__name__ == "CPUDispatcher"]
for each in kernels:
    if type(each._cache).__name__ == "KernelCache":
        print(each.py_func.__module__, each.py_func.__name__, len(each.signatures))
"""


@pytest.mark.slow
def test_one_command_compiles_every_kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    (tmp_path / "ahead.py").write_text(LIST_KERNELS)
    done = run_script(tmp_path / "ahead.py")
    assert done.returncode == 0, done.stderr
    lines = done.stdout.splitlines()
    assert len(lines) > 10 and all(line.endswith(" 1") for line in lines), lines


def test_compiling_ahead_names_what_stops_it(monkeypatch, capsys):
    assert precompile.main(["bands"]) == 2
    assert "no problem 'bands'" in capsys.readouterr().err
    monkeypatch.setattr(precompile, "UNCACHED", ["solve"])
    assert precompile.main([]) == 2
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err

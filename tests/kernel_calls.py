"""Calls that reach every kernel, at sizes that end inside a vector and on its edge."""

import numpy as np

import classical
import unfold
from classical.networks.discrete import discretised, level_spacing
from milac import Board, ClassB, Problem, System, Uplink, Varactor, dipole_coupling
from tests.helpers import in_cells, over_a_band, rayleigh, shaken_model
from unfold.sounding.settings import SounderShape

SHAPES = ((1, 1, 1), (9, 2, 3), (3, 3, 8), (17, 4, 13), (2, 7, 9))


def every_kernel(solves_again=True):
    """The EE of each call."""
    system, designs = System(), []
    for shape in SHAPES:
        H = rayleigh(*shape, gains_db=(0, 20))
        designs += [classical.best_known(H), shaken_model(start="paper", hidden=64).solve(H)]
        designs += [unfold.load().solve(H, system, eta) for eta in (0.0, [0, 0.5, 1])]
        designs.append(unfold.load().solve(H, priorities=1 + np.arange(shape[1]), min_rates=2))
        designs.append(unfold.load().solve(H, min_rates=2))
        designs.append(unfold.load().solve(over_a_band(2, shape[0] + 1, *shape[1:])))
        designs.append(unfold.load().variant(layers=4).tune(H[:2], wiring="stem"))
        short, wide = unfold.load().variant(layers=2), over_a_band(1, shape[0] + 1, *shape[1:])
        short.solves_again = solves_again
        designs += [short.tune(wide, min_rates=1), short.solve(wide, min_rates=2)]
        designs.append(short.solve(wide, architecture="digital-milac", min_rates=2))
        designs.append(short.solve(H, System(topology="stem")))
        designs.append(short.solve(Problem(H[:2], board=Board.crossbar(*shape[1:]))))
        rated = {"parts": Varactor(max_volts=0.2), "amplifier": ClassB(peak_dbm=15), "min_rates": 1}
        designs.append(short.solve(Problem(wide, coupling=dipole_coupling(shape[2]), **rated)))
        designs.append(short.solve(Problem(wide, amplifier=rated["amplifier"])))
        designs += [classical.digital(H), *(classical.hybrid(H, kind=k) for k in ("fc", "sc"))]
        for cells in (2, 3):  # with more users than antennas in all, and with fewer
            designs.append(short.solve(Problem(in_cells(2, cells, *shape[1:]), cells=cells)))
        sounder = unfold.Sounder(SounderShape(users=shape[1], antennas=shape[2], modes=shape[0]))
        designs.append(sounder.solve(Uplink(H), len(H), slots=3))
    typical = unfold.load().solve(rayleigh(2, 2, 3))
    designs.append(discretised(typical, system, 4, level_spacing(typical, system, 4)))
    return np.concatenate([design.ee.ravel() for design in designs])

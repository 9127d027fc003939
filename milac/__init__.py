"""The physics of MiLAC-aided beamforming. Functions take NumPy arrays or torch tensors."""

from milac.amplifiers.measured import MeasuredAmplifier
from milac.amplifiers.memoryless import ClassB, Doherty, MemorylessAmplifier, Rapp
from milac.architectures import (
    Architecture,
    Milac,
    score,
    score_digital,
    score_hybrid,
    static_power,
)
from milac.circuit.boards.beacons import Bench
from milac.circuit.boards.board import Board
from milac.circuit.coupling import dipole_coupling
from milac.circuit.lossy import lossy_mapping, power_flow
from milac.circuit.measured_part import MeasuredPart
from milac.circuit.network import components, scattering_matrix, stream_mapping
from milac.circuit.parts import FiniteQ, Varactor
from milac.circuit.ratings import RatingWarning
from milac.circuit.spice import band_touchstone, part_rows, spice_netlist, spice_subcircuit
from milac.circuit.synthesis import susceptance, turned_baseband
from milac.circuit.wirings import save_wiring
from milac.design import Design
from milac.feasibility import is_feasible
from milac.link import simulate
from milac.pilots import Uplink, net_ee
from milac.power import energy_efficiency, total_power, transmit_power
from milac.problem import Problem
from milac.quantiser import distortion_factor
from milac.rates import sinr, spectral_efficiency
from milac.stages.amplifier import Amplifier
from milac.stages.array import AntennaArray
from milac.stages.power_model import PowerModel
from milac.stages.utility import Utility
from milac.support.moved import keep_old_paths, moved_names
from milac.support.shadowing import warn_of_data_clash
from milac.system import System

__version__ = "0.1.0"

__all__ = [
    "Amplifier",
    "AntennaArray",
    "Architecture",
    "Bench",
    "Board",
    "ClassB",
    "Design",
    "Doherty",
    "FiniteQ",
    "MeasuredAmplifier",
    "MeasuredPart",
    "MemorylessAmplifier",
    "Milac",
    "PowerModel",
    "Problem",
    "Rapp",
    "RatingWarning",
    "System",
    "Uplink",
    "Utility",
    "Varactor",
    "band_touchstone",
    "components",
    "dipole_coupling",
    "distortion_factor",
    "energy_efficiency",
    "is_feasible",
    "lossy_mapping",
    "net_ee",
    "part_rows",
    "power_flow",
    "save_wiring",
    "scattering_matrix",
    "score",
    "score_digital",
    "score_hybrid",
    "simulate",
    "sinr",
    "spectral_efficiency",
    "spice_netlist",
    "spice_subcircuit",
    "static_power",
    "stream_mapping",
    "susceptance",
    "total_power",
    "transmit_power",
    "turned_baseband",
]

__getattr__ = moved_names(__name__)

keep_old_paths()
warn_of_data_clash()

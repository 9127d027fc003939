"""The physics of MiLAC-aided beamforming. Functions take NumPy arrays or torch tensors."""

from milac.circuit import components, scattering_matrix, stream_mapping
from milac.design import Design, score, score_digital, score_hybrid
from milac.feasibility import is_feasible
from milac.link import simulate
from milac.power import energy_efficiency, static_power, total_power, transmit_power
from milac.quantiser import distortion_factor
from milac.rates import sinr, spectral_efficiency
from milac.support.shadowing import warn_of_data_clash
from milac.synthesis import susceptance
from milac.system import System

__version__ = "0.1.0"

__all__ = [
    "Design",
    "System",
    "components",
    "distortion_factor",
    "energy_efficiency",
    "is_feasible",
    "scattering_matrix",
    "score",
    "score_digital",
    "score_hybrid",
    "simulate",
    "sinr",
    "spectral_efficiency",
    "static_power",
    "stream_mapping",
    "susceptance",
    "total_power",
    "transmit_power",
]

warn_of_data_clash()

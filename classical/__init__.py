"""The paper's solvers, and the updates that `unfold` unrolls."""

from classical.calibration.twins import (
    CalibrationWarning,
    calibrate,
    calibration_settings,
    fit_board,
)
from classical.convex.proof import Proof, certified, certify
from classical.convex.sca import sca
from classical.ideal.best import best_known
from classical.ideal.dinkelbach import dinkelbach
from classical.outer import Limits
from classical.precoders.closed_forms import mrt, rzf
from classical.precoders.digital import digital
from classical.precoders.digital_milac import digital_milac
from classical.precoders.hybrid import hybrid
from classical.routes import explain, solve, tune
from classical.sizing import Sizing, best_size
from classical.tradeoff import boundary, most_efficient
from classical.wirings.choosing import WiringChoice, choose_wiring
from milac.support.moved import moved_names

__all__ = [
    "CalibrationWarning",
    "Limits",
    "Proof",
    "Sizing",
    "WiringChoice",
    "best_known",
    "best_size",
    "boundary",
    "calibrate",
    "calibration_settings",
    "certified",
    "certify",
    "choose_wiring",
    "digital",
    "digital_milac",
    "dinkelbach",
    "explain",
    "fit_board",
    "hybrid",
    "most_efficient",
    "mrt",
    "rzf",
    "sca",
    "solve",
    "tune",
]

__getattr__ = moved_names(__name__)

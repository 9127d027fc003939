"""The experiments, in the order that they run. The comparison leaves its designs in the study."""

from evaluation.experiments import (
    cells,
    circuit,
    claims,
    frontier,
    link,
    motion,
    pilots,
    race,
    schedule,
    standings,
    sweeps,
    target,
)
from evaluation.experiments.paper import run as paper

EXPERIMENTS = (
    race.EXPERIMENT,
    cells.EXPERIMENT,
    standings.EXPERIMENT,
    pilots.EXPERIMENT,
    sweeps.EXPERIMENT,
    claims.EXPERIMENT,
    circuit.EXPERIMENT,
    link.EXPERIMENT,
    frontier.EXPERIMENT,
    target.EXPERIMENT,
    schedule.EXPERIMENT,
    motion.EXPERIMENT,
    paper.EXPERIMENT,
)

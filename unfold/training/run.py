"""A training run, from settings to DIR/model.pt."""

from dataclasses import replace
from typing import Any

from classical.objective import Objective
from data import ChannelSettings, ChannelSource, open_channels, with_carrier
from data.carrier import as_begun
from data.settings import DemandSettings
from milac import System
from milac.circuit.settings import PartSettings
from milac.own_problem import FlaggedProblem, OwnProblem
from milac.support.command import refuse_changed
from milac.support.running import RunSettings
from unfold.layer_sets import MANY_USERS
from unfold.network import UnfoldedSolver
from unfold.problems import KINDS
from unfold.routes import ON_THE_MODEL
from unfold.settings import NetworkSettings, TrainingSettings
from unfold.storage import lend, load, own_class, read_stored
from unfold.training.boards import BoardCourse
from unfold.training.datamodule import COURSES
from unfold.training.fitting import CHECKPOINT, fit
from unfold.training.general import problem_at
from unfold.training.inert import STATING
from unfold.training.module import UnfoldingTask
from unfold.training.parts import OpenerCourse
from unfold.training.seeding import seeded

PAPER_ONLY = ("start", "candidates", "hidden", "keep_best", "tolerance")
MAX_BATCH_ENTRIES = 1 << 26  # about 64 GB in the backward pass


def train(
    channels: ChannelSettings,
    system: System,
    network: NetworkSettings,
    settings: TrainingSettings,
    run: RunSettings,
    demands: DemandSettings | None = None,
    parts: PartSettings | None = None,
    own: str | None = None,
) -> UnfoldedSolver:
    """Train, or finish training, into `run.out`. `provenance` of the result has the validation.

    The settings pick the problem whose layers are trained. `settings.base` lends the others.
    `own` is FILE.py:CLASS, a subclass to train in place of the stock model.
    """
    demands, parts = demands or DemandSettings(), parts or PartSettings()
    channels = as_begun(channels, run.folder)
    source, checkpoint = open_channels(channels, system), run.folder / CHECKPOINT
    _check_size(source.users, network, settings)
    stored = read_stored(checkpoint) if run.resume and checkpoint.exists() else {}
    given, system = system, with_carrier(system, source)
    options = demands.options(source.users * (channels.cells or 1)) | parts.options(
        source.users, source.antennas
    )
    with seeded(settings.seed):
        kind, file = own_class(own) if own else (UnfoldedSolver, None)
    if channels.cells:
        _check_cells(channels.cells, settings, parts)
        options["cells"] = channels.cells
    if channels.cells or any((vars(settings) | vars(parts))[name] for name in STATING):
        options |= _stated(settings, parts)
        first = problem_at(options, source.draw(1, "train"), system, system.power_dbm).checked
        with seeded(settings.seed):
            name = kind(NetworkSettings()).route_of(first)
        if name not in (*ON_THE_MODEL, "cells"):
            raise ValueError(
                f"--problem {settings.problem} is a built-in problem, for the layers {name}; train "
                "those with their own flags"
            )
    else:
        name = _route(source, network, settings.architecture, options)
    model, base = _first_model(kind, network, settings, name)
    if model.objective is not Objective and name in ("parts", "digital_milac"):
        raise ValueError(
            f"the layers for {KINDS[name].purpose} take the built-in objective only; state the "
            f"hardware with --problem, whose general layers take {model.objective.__name__}"
        )
    # A resumed run keeps the layers of its checkpoint, whatever its base has become.
    model.provenance = {"trained": name, "base": stored.get("provenance", {}).get("base", base)}
    chosen = OpenerCourse if name == "parts" and network.start == "learned" else COURSES[name]
    course, code = chosen(source, system, settings, options), file and file.read_bytes()
    if isinstance(course, BoardCourse):
        course.varies = parts.is_crossbar and not parts.pitch_mm and settings.mixture == "wide"
    groups = (channels, system, network, settings, demands, parts)
    task = UnfoldingTask(model, system, settings)
    if chosen is OpenerCourse:  # only now, as the untrained state needs its second start
        model.parts.iteration.opener.is_alone.fill_(True)
    fit(task, course, run, stored, groups, given, (own, code) if own and code else None)
    return model.cpu().eval()


def _stated(settings: TrainingSettings, parts: PartSettings) -> dict[str, Any]:
    """The options that state the problem of --problem, --amplifier, --board or --part-table."""
    refuse_changed(settings, ["teacher"], "does not combine with --problem, --amplifier or --board")
    own = {"amplifier": amplifier} if (amplifier := settings.chosen_amplifier()) else {}
    if not settings.problem:
        return own | {"problem": FlaggedProblem(settings.architecture)}
    for group, names in ((parts, [*vars(parts)]), (settings, ["architecture"])):
        refuse_changed(group, names, "does not combine with --problem")
    return own | {"problem": OwnProblem(settings.problem)}


def _check_cells(cells: int, settings: TrainingSettings, parts: PartSettings) -> None:
    if cells == 1:
        raise ValueError("--cells 1 has nothing to coordinate; leave it out to train for one cell")
    for group, names in (
        (parts, [*vars(parts)]),
        (settings, ["architecture", "problem", "teacher"]),
    ):
        refuse_changed(group, names, "does not combine with --cells")


def _route(
    source: ChannelSource, network: NetworkSettings, architecture: str, asked: dict[str, Any]
) -> str:
    """The name of the layers that a stock model runs for these settings."""
    band, has_parts = source.settings.band, "parts" in asked
    if has_parts and architecture != "milac":
        raise ValueError("--parts does not combine with --architecture digital-milac")
    shape = (1, band or 1, source.users, source.antennas)
    name = UnfoldedSolver(network).route(shape, bool(asked), False, architecture, has_parts)
    if band == 1 and name not in ("parts", "digital_milac"):
        raise ValueError("--band 1 is the narrowband problem; leave --band out to train for it")
    if name == "paper" and network.start == "learned":
        raise ValueError(f"--start learned serves {MANY_USERS} users or more; raise --users")
    return name


def _first_model(
    kind: type[UnfoldedSolver], network: NetworkSettings, settings: TrainingSettings, name: str
) -> tuple[UnfoldedSolver, dict[str, Any]]:
    """Untrained layers for the problem at hand beside the base's others, and its provenance."""
    base, own = load(settings.base), network
    if name != "paper":
        own = replace(base.settings, start="learned") if name == "many" else base.settings
        has_start = name in ("many", "parts", "boards") and network.start == "learned"
        given = replace(network, start=NetworkSettings.start) if has_start else network
        for group, names in ((given, PAPER_ONLY), (settings, ["loss"])):
            refuse_changed(group, names, f"is for the paper's problem, not for {name}")
    with seeded(settings.seed):  # a subclass need not take a seed
        model = kind(own, settings.seed) if kind is UnfoldedSolver else kind(own)
        getattr(model, name).policy.resize(network.layers)
    if kind is UnfoldedSolver is not type(base):
        raise ValueError(f"--base holds a {type(base).__name__}; give its class as --model")
    lend(base, model, but=name)
    changed = [each for each in KINDS if not getattr(model, each).is_stock]
    changed += ["paper"] * model.has_own_layer
    if changed and name not in changed:
        raise ValueError(
            f"{kind.__name__} changes the layers for {KINDS[changed[0]].purpose}, but these flags "
            f"train those for {KINDS[name].purpose}; give {KINDS[changed[0]].flags}"
        )
    if name == "parts" and network.start == "learned" and not model.parts.is_stock:
        raise ValueError("--start learned trains the built-in layers for --parts; leave it out")
    return model.train(), base.provenance


def _check_size(users: int, network: NetworkSettings, settings: TrainingSettings) -> None:
    """Backpropagation keeps about 1 kB for each entry of each layer's Y."""
    entries = settings.batch_size * network.layers * users**2
    if entries > MAX_BATCH_ENTRIES:
        raise ValueError(
            f"batch_size x layers x K^2 = {entries:,} is above the limit of {MAX_BATCH_ENTRIES:,}"
        )

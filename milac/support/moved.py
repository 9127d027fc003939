"""Released module paths that lead elsewhere now."""

import importlib
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

# An old path and the present home of its content. Where the old module is gone, its path gives
# the new module itself. One that was split has several homes, and looks its names up in them.
MOVED: dict[str, str | tuple[str, ...]] = {
    "classical.best": "classical.ideal.best",
    "classical.closed_forms": "classical.precoders.closed_forms",
    "classical.digital_solver": "classical.precoders.digital",
    "classical.discrete": "classical.networks.discrete",
    "classical.hybrid_solver": "classical.precoders.hybrid",
    "classical.kernels": "classical.reduced.kernels",
    "classical.kernels.compiling": "classical.vector.compiling",
    "classical.kernels.designs": "classical.reduced.kernels.designs",
    "classical.kernels.dinkelbach": "classical.reduced.kernels.dinkelbach",
    "classical.kernels.elementary": "classical.vector.elementary",
    "classical.kernels.lanes": "classical.vector.lanes",
    "classical.kernels.levels": "classical.networks.level_search",
    "classical.kernels.linalg": "classical.vector.linalg",
    "classical.kernels.polish": "classical.reduced.kernels.polish",
    "classical.kernels.reduction": "classical.reduced.kernels.reduction",
    "classical.kernels.selection": "classical.reduced.kernels.selection",
    "classical.kernels.starts": "classical.reduced.kernels.starts",
    "classical.kernels.steps": "classical.reduced.kernels.updates",
    "classical.kernels.transfer": "classical.vector.transfer",
    "classical.kernels.views": "classical.vector.views",
    "classical.milac_solver": "classical.ideal.dinkelbach",
    "classical.multistart": "classical.precoders.multistart",
    "classical.precoders.over_a_band": "classical.precoders.solving",
    "classical.precoding": "classical.precoders.iteration",
    "classical.problem": "classical.reduced.problem",
    "classical.projection": "classical.reduced.projection",
    "classical.reduced.best": "classical.ideal.best",
    "classical.reduced.dinkelbach": "classical.ideal.dinkelbach",
    "classical.schedules": "classical.policies",
    "classical.sca_solver": "classical.convex.sca",
    "classical.sca_subproblem": "classical.convex.sca_subproblem",
    "classical.selection": "classical.reduced.selection",
    "classical.starts": "classical.reduced.starts",
    "classical.steps": "classical.reduced.updates",
    "classical.weights": "classical.etas",
    "data.formats": "milac.formats",
    "data.formats.choice": "milac.formats.choice",
    "data.formats.contents": "milac.formats.contents",
    "data.formats.foreign": "milac.formats.foreign",
    "data.formats.hdf5": "milac.formats.hdf5",
    "data.formats.matlab": "milac.formats.matlab",
    "data.formats.numpy_files": "milac.formats.numpy_files",
    "data.formats.octave": "milac.formats.octave",
    "data.formats.text": "milac.formats.text",
    "data.formats.torch_files": "milac.formats.torch_files",
    "evaluation.boundary_findings": "evaluation.experiments.paper.boundary_findings",
    "evaluation.convergence": "evaluation.experiments.paper.convergence",
    "evaluation.findings": "evaluation.experiments.paper.findings",
    "evaluation.frontier": (
        "evaluation.experiments.frontier",
        "evaluation.experiments.paper.boundaries",
    ),
    "evaluation.hardware": (
        "evaluation.experiments.circuit",
        "evaluation.experiments.link",
        "milac.circuit.export",
    ),
    "evaluation.paper": "evaluation.experiments.paper.run",
    "evaluation.plots": "evaluation.report.plots",
    "evaluation.published": "evaluation.experiments.paper.published",
    "evaluation.race": "evaluation.experiments.race",
    "evaluation.report": "evaluation.report.page",
    "evaluation.scene": "evaluation.experiments.paper.scene",
    "evaluation.statistics": "evaluation.report.statistics",
    "evaluation.sweeps": "evaluation.experiments.sweeps",
    "evaluation.target": "evaluation.experiments.target",
    "milac.circuit": "milac.circuit.network",
    "milac.design": "milac.architectures",
    "milac.orthonormal": "milac.circuit.orthonormal",
    "milac.power": "milac.architectures",
    "milac.synthesis": "milac.circuit.synthesis",
    "unfold.datamodule": "unfold.training.datamodule",
    "unfold.layer_kernel": "unfold.kernels.layer",
    "unfold.losses": "unfold.training.losses",
    "unfold.mixture": "unfold.training.mixture",
    "unfold.module": "unfold.training.module",
    "unfold.schedule": "unfold.problems",
    "unfold.solving_kernel": "unfold.kernels.solving",
    "unfold.training": "unfold.training.run",
    "unfold.unrolling_kernel": "unfold.kernels.unrolling",
    "unfold.weights": "unfold.storage",
}
# These still exist, and look up the names that they lack in the new module.
REMAINING = ("evaluation.report", "milac.circuit", "milac.design", "milac.power", "unfold.training")


class _OldPaths(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, *_: Any) -> importlib.machinery.ModuleSpec | None:
        is_gone = name in MOVED and name not in REMAINING
        return importlib.machinery.ModuleSpec(name, self, origin=__file__) if is_gone else None

    def exec_module(self, module: ModuleType) -> None:
        if isinstance(home := MOVED[module.__name__], str):
            sys.modules[module.__name__] = importlib.import_module(home)
        else:
            vars(module)["__getattr__"] = moved_names(module.__name__)


def keep_old_paths() -> None:
    """Ahead of Python's finder, which would load a second copy of a moved package's modules."""
    sys.meta_path.insert(0, _OldPaths())


def moved_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for `module`, which finds its moved submodules and names."""

    def find(name: str) -> Any:
        if f"{module}.{name}" in MOVED:
            return importlib.import_module(f"{module}.{name}")
        # `from package import submodule` asks here first, and a home may import that submodule.
        folders = vars(sys.modules[module]).get("__path__", [])
        is_own = name.startswith("_") or importlib.machinery.PathFinder.find_spec(name, folders)
        homes = () if is_own else MOVED.get(module, ())
        for home in map(importlib.import_module, [homes] if isinstance(homes, str) else homes):
            if hasattr(home, name):
                return getattr(home, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find

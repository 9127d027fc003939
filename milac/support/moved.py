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
    "classical.coupling": "milac.scoring",
    "classical.digital_solver": "classical.precoders.digital",
    "classical.discrete": "classical.networks.discrete",
    "classical.hybrid_solver": "classical.precoders.hybrid",
    "classical.kernels.levels": "classical.networks.level_search",
    "classical.kernels.steps": "classical.reduced.kernels.updates",
    "classical.milac_solver": "classical.ideal.dinkelbach",
    "classical.networks.limiting": "classical.general.iteration",
    "classical.networks.network": "unfold.opener",
    "classical.networks.opener": "unfold.opener",
    "classical.networks.refining": "classical.general.solving",
    "classical.networks.tuning": "classical.routes",
    "classical.policies": "unfold.policies",
    "classical.precoders.over_a_band": "classical.precoders.solving",
    "classical.precoding": "classical.precoders.iteration",
    "classical.schedules": "classical.policies",
    "classical.sca_solver": "classical.convex.sca",
    "classical.sca_subproblem": "classical.convex.sca_subproblem",
    "classical.steps": "classical.reduced.updates",
    "classical.weights": "classical.etas",
    "data.formats": "milac.formats",
    "evaluation.coupling": "evaluation.study",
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
    "evaluation.report": "evaluation.report.page",
    "milac.circuit": "milac.circuit.network",
    "milac.design": "milac.architectures",
    "milac.power": "milac.architectures",
    "unfold.layer_kernel": "unfold.kernels.layer",
    "unfold.many.kernels.calling": "classical.reduced.floors",
    "unfold.network": "unfold.layer_sets",
    "unfold.schedule": "unfold.problems",
    "unfold.solving_kernel": "unfold.kernels.solving",
    "unfold.training": "unfold.training.run",
    "unfold.unrolling_kernel": "unfold.kernels.unrolling",
    "unfold.weights": "unfold.storage",
}
# Modules that kept their names: the old package, the new one, and the names.
_REHOUSED = (
    ("classical", "classical.precoders", "closed_forms multistart"),
    ("classical", "classical.reduced", "kernels problem projection selection starts"),
    ("classical.kernels", "classical.vector", "compiling elementary lanes linalg transfer views"),
    (
        "classical.kernels",
        "classical.reduced.kernels",
        "designs dinkelbach polish reduction selection starts",
    ),
    ("classical.networks", "classical.band", "kernels"),
    ("classical.networks.kernels", "classical.band.kernels", "circuit quasi_newton tuning"),
    ("classical.reduced", "classical.ideal", "best dinkelbach"),
    (
        "data.formats",
        "milac.formats",
        "choice contents foreign hdf5 matlab numpy_files octave text torch_files",
    ),
    (
        "evaluation",
        "evaluation.experiments.paper",
        "boundary_findings convergence findings published scene",
    ),
    ("evaluation", "evaluation.report", "plots statistics"),
    ("evaluation", "evaluation.experiments", "race sweeps target"),
    ("classical", "milac", "demands"),
    ("classical.networks", "classical.wirings", "candidates choosing"),
    ("classical.networks", "milac.circuit", "layout"),
    ("milac", "milac.circuit", "orthonormal synthesis"),
    ("unfold", "unfold.training", "datamodule losses mixture module"),
)
MOVED |= {f"{old}.{n}": f"{new}.{n}" for old, new, names in _REHOUSED for n in names.split()}
# These still exist, and look up the names that they lack in the new module.
REMAINING = (
    *("classical.networks.tuning", "classical.policies", "evaluation.report", "milac.circuit"),
    *("milac.design", "milac.power", "unfold.network", "unfold.training"),
)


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

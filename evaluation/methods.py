"""The contestants, each with one colour and marker throughout."""

import importlib.util
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import classical
from classical.caching import Request
from classical.networks.discrete import SWEEPS
from classical.precoders.hybrid import hybrid_fc, hybrid_sc
from milac import Design, System
from milac.architectures import DIGITAL
from milac.support.command import suggestion
from unfold.network import UnfoldedSolver

DEFAULT_METHODS = ("unfolded", "untrained", "tuned", "dinkelbach", "best")
PAPER_METHODS = ("unfolded", "dinkelbach", "digital", "hybrid-fc", "hybrid-sc")
_SPARE_LOOKS = (("#882255", "h"), ("#44AA99", "<"), ("#999933", ">"), ("#332288", "p"))


class Method(NamedTuple):
    name: str
    label: str
    colour: str
    marker: str
    solve: Callable[..., Design]  # (H, system) -> Design
    is_cached: bool = False  # slow enough for the workers and the cache
    source: Path | None = None  # the file of a user's method
    is_milac: bool = True
    level_sweeps: int | None = SWEEPS  # of the search over discrete levels; None stays continuous

    def request(self, H: np.ndarray, system: System, chunk: int = 256, **options: Any) -> Request:
        """A sweep of the MiLAC's own figures costs the other architectures one solve."""
        return Request(
            self.solve, H, system if self.is_milac else DIGITAL.relevant(system), options, chunk
        )

    def timed(self, H: np.ndarray, system: System) -> Design:
        """The call that is timed. A user's method is promised a batch, even of one."""
        return self.solve(H[None] if self.source and H.ndim == 2 else H, system)

    @property
    def style(self) -> dict[str, Any]:
        # The unfolded solver's curve often lies on its teacher's, and both must stay visible.
        on_top = {"linestyle": "--", "zorder": 3} if self.name == "unfolded" else {}
        return {"label": self.label, "color": self.colour, "marker": self.marker, **on_top}

    def styled(self, **changes: Any) -> dict[str, Any]:
        return self.style | changes


def built_in(model: UnfoldedSolver) -> dict[str, Method]:
    """The paper's methods take Okabe and Ito's colours, which suit colour-blind readers."""
    methods = [
        Method("unfolded", "MiLAC, unfolded", "#000000", "x", model.solve),
        Method("untrained", "MiLAC, untrained layers", "#8C8C8C", "+", model.untrained().solve),
        Method("tuned", "MiLAC, tuned constants", "#117733", "d", model.tuned().solve),
        Method("dinkelbach", "MiLAC, Dinkelbach", "#D55E00", "s", classical.dinkelbach, True),
        Method("best", "MiLAC, best known", "#CC79A7", "*", classical.best_known, True),
        Method("mrt", "MiLAC, MRT", "#56B4E9", "v", classical.mrt, True),
        Method("rzf", "MiLAC, RZF", "#6A3D9A", "P", classical.rzf, True),
        Method("digital", "Digital", "#0072B2", "o", classical.digital, True, is_milac=False),
        Method("hybrid-fc", "Hybrid-FC", "#E69F00", "D", hybrid_fc, True, is_milac=False),
        Method("hybrid-sc", "Hybrid-SC", "#009E73", "^", hybrid_sc, True, is_milac=False),
    ]
    return {method.name: method for method in methods}


def level_variants(method: Method) -> list[Method]:
    """What a sweep of the admittance bits sets beside a MiLAC method."""
    forms = (("rounded", 0, "#B22222", "1"), ("continuous", None, "#008B8B", "2"))
    return [
        method._replace(
            name=f"{method.name} {form}",
            label=f"{method.label}, {form}",
            colour=colour,
            marker=marker,
            level_sweeps=sweeps,
        )
        for form, sweeps, colour, marker in forms
    ]


def choose_methods(names: Sequence[str], model: UnfoldedSolver) -> list[Method]:
    known, chosen = built_in(model), dict[str, Method]()
    for name in dict.fromkeys(names):
        if ":" in name:
            method = _own_method(name, *_SPARE_LOOKS[len(chosen) % len(_SPARE_LOOKS)])
            if method.name in known | chosen:
                raise ValueError(f"the method name {method.name} is taken; rename the function")
        elif name.lower() in known:
            method = known[name.lower()]
        else:
            raise ValueError(
                f"unknown method {name!r}: --methods takes {', '.join(known)} or FILE.py:FUNCTION"
                + suggestion(name, [*known])
            )
        chosen[method.name] = method
    return [*chosen.values()]


def _own_method(address: str, colour: str, marker: str) -> Method:
    file, _, name = address.rpartition(":")
    path = Path(file).expanduser()
    spec = importlib.util.spec_from_file_location(re.sub(r"\W", "_", path.stem), path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise ValueError(f"--methods {address}: {path} is not a Python file")
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(spec.name, module)  # dataclasses in the file look themselves up there
    spec.loader.exec_module(module)
    if not name.isidentifier() or not callable(solve := getattr(module, name, None)):
        raise ValueError(f"--methods {address}: {path} has no function {name!r}")
    return Method(name, name, colour, marker, solve, source=path)

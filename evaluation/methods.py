"""The contestants, each with one colour and marker throughout."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import classical
from classical.caching import Request
from classical.ideal.dinkelbach import as_published
from classical.networks.discrete import SWEEPS
from classical.precoders.hybrid import hybrid_fc, hybrid_sc
from evaluation.black_boxes import LOOKS
from evaluation.demands import at
from milac import Architecture, Design, Milac, System
from milac.architectures import (
    DIGITAL,
    DIGITAL_MILAC,
    HYBRID_FC,
    HYBRID_SC,
    MILAC,
    TunedMilac,
    seen_channels,
)
from milac.own_problem import OwnProblem
from milac.support.command import suggestion
from milac.support.own_code import imported
from unfold.black_boxes.solver import BlackBox
from unfold.black_boxes.storage import load_black_box
from unfold.network import UnfoldedSolver

DEFAULT_METHODS = ("unfolded", "untrained", "tuned", "published", "dinkelbach", "best")
PARTS_METHODS = ("unfolded", "untrained", "tuned", "tune", "ideal")
REAL_PARTS = TunedMilac("milac-real-parts")  # each design names its own number of parts
PAPER_METHODS = ("unfolded", "published", "dinkelbach", "digital", "hybrid-fc", "hybrid-sc")
TUNER_CHUNK = 25  # channels in a task; a dense wiring takes 0.3 s on each
_SPARE_LOOKS = (("#882255", "h"), ("#44AA99", "<"), ("#999933", ">"), ("#332288", "p"))
COMPILED, TORCH, BOTH = "compiled", "PyTorch", "PyTorch and compiled"  # of `Method.code`


class Method(NamedTuple):
    name: str
    label: str
    colour: str
    marker: str
    solve: Callable[..., Design]  # (H, system) -> Design
    is_cached: bool = False  # slow enough for the workers and the cache
    source: Path | None = None  # the file of a user's method
    architecture: Architecture = MILAC
    level_sweeps: int | None = SWEEPS  # of the search over discrete levels; None stays continuous
    takes_eta: bool = False  # as `solve(H, system, weight=eta)`
    takes_band: bool = True  # H [samples, subcarriers, K, N]
    finds_ends: bool = False  # takes no eta, but is the paper's solver of both ends of a boundary
    model: UnfoldedSolver | None = None  # of a layered method
    problem: OwnProblem | None = None  # of --problem or --amplifier, stated anew for each call
    box: BlackBox | None = None  # of a black box
    is_learned: bool = False
    is_unaware: bool = False  # designs for isolated antennas, and is scored behind the coupling
    is_reference: bool = False  # may stand as ground truth
    code: str = ""  # what its time is that of
    route: str = ""  # the layers or the solver that run, where `evaluation.code` has asked
    checkpoint: str = ""  # the file of a model that is compared with others
    group: str = ""  # that model's label, if this is one of several seeds
    seed: int = 0  # of its training
    line: str = ""  # in place of the usual style
    rounds: int | None = None  # of its exchange between cells
    refuses: tuple[str, ...] = ()  # keywords, which it would raise for only when called

    @property
    def is_tuner(self) -> bool:
        """Whether `solve` takes `parts`, `wiring` and `control_bits`."""
        return self.architecture == REAL_PARTS

    @property
    def takes_start(self) -> bool:
        """Whether `solve` goes on from an earlier design."""
        return self.model is not None and self.model.takes_start

    def given(self, **options: Any) -> "Method":
        """With these keywords on every call. The cache cannot name it."""
        if "coupling" in options and (self.source or self.box):  # they get the channel they see
            S = options.pop("coupling")
            plain = self.given(**options)

            def solve(H: np.ndarray, *given: Any, **asked: Any) -> Design:
                return plain.solve(seen_channels(H, S, self.architecture), *given, **asked)

            return self._replace(solve=solve)
        return self._replace(solve=partial(self.solve, **options)) if options else self

    def with_model(self, model: UnfoldedSolver) -> "Method":
        """The same layered method, with other layers."""
        solve: Callable[..., Design] = partial(model.solve, architecture=self.architecture)
        if self.problem:
            solve = model.solve if self.rounds is None else partial(model.solve, rounds=self.rounds)
            return self._replace(solve=partial(self.problem.solved_by, solve), model=model)
        return self._replace(solve=model.tune if self.is_tuner else solve, model=model)

    @property
    def target_solver(self) -> Architecture | Callable[..., Design] | None:
        """Its `solver` for `classical.most_efficient`, if it has one."""
        return self.solve if self.takes_eta else self.architecture if self.finds_ends else None

    def check_admittances(self, flag: str) -> None:
        """Refuse a MiLAC whose admittances are unknown. Other transmitters have none."""
        if isinstance(self.architecture, Milac) and not self.architecture.is_ideal_milac:
            raise ValueError(
                f"{flag} knows the admittances of the lossless MiLAC only, and the method "
                f"{self.name} has the architecture {self.architecture}; leave one of them out"
            )

    def check_demands(self, names: Iterable[str], flag: str | None = None) -> None:
        """Refuse a method whose signature lacks one of these keywords."""
        for name in names:
            try:
                inspect.signature(self.solve).bind_partial(None, None, **{name: None})
            except TypeError:
                advice = f"give it the keyword {name}" if self.source else "choose an iterative one"
                raise ValueError(
                    f"the method {self.name} takes no {name}, which {flag or 'this run'} sets: "
                    f"{advice}, or leave it out of --methods"
                ) from None

    def request(self, H: np.ndarray, system: System, chunk: int = 256, **options: Any) -> Request:
        """A sweep of the MiLAC's own figures costs the other architectures one solve."""
        chunk = min(chunk, TUNER_CHUNK) if self.is_tuner or "cells" in options else chunk
        return Request(self.solve, H, self.architecture.relevant(system), options, chunk)

    def timed(self, H: np.ndarray, system: System, **asked: np.ndarray) -> Design:
        """The call that is timed. A user's method is promised a batch, even of one."""
        if self.source and H.ndim == 2:
            H, asked = H[None], at(asked, None)
        return self.solve(H, system, **asked)

    @property
    def style(self) -> dict[str, Any]:
        # The unfolded solver's curve often lies on its teacher's, and both must stay visible.
        on_top = {"linestyle": "--", "zorder": 3} if self.is_learned else {}
        line = {"linestyle": style} if (style := ":" if self.is_unaware else self.line) else {}
        look = {"label": plain(self.label), "color": self.colour, "marker": self.marker}
        return look | on_top | line

    def styled(self, **changes: Any) -> dict[str, Any]:
        return self.style | changes


def plain(label: str) -> str:
    """For Matplotlib, which takes $ for mathematics and hides a label that starts with _."""
    return " " * label.startswith("_") + label.replace("$", r"\$")


def file_name(name: str) -> str:
    """A method's name may be any label."""
    return re.sub(r"[^\w+-]+", "-", name).strip("-")[:100] or "model"


def grouped(methods: Sequence[Method]) -> list[tuple[Method, list[Method]]]:
    """Each method with itself, and each model of several seeds, under its label, with those."""
    groups: dict[str, list[Method]] = {}
    for method in methods:
        groups.setdefault(method.group or method.name, []).append(method)
    return [
        (own[0]._replace(name=name, label=name) if own[0].group else own[0], own)
        for name, own in groups.items()
    ]


def black_box_method(box: BlackBox) -> Method:
    name = box.settings.model
    return Method(name, *LOOKS[name], box.solve, takes_band=False, box=box, code="NumPy")


def built_in(model: UnfoldedSolver, has_parts: bool = False) -> dict[str, Method]:
    """The paper's methods take Okabe and Ito's colours, which suit colour-blind readers."""
    compiled = partial(Method, is_cached=True, code=COMPILED)
    truth, rival = (
        partial(compiled, is_reference=True),
        partial(compiled, takes_eta=True, code=BOTH),
    )

    def layered(name: str, label: str, colour: str, marker: str, layers: UnfoldedSolver) -> Method:
        method = Method(name, label, colour, marker, layers.solve, takes_eta=True, code=COMPILED)
        return method._replace(model=layers, is_learned=layers is model)

    def with_baseband(method: Method, colour: str, marker: str) -> Method:
        return method._replace(
            name=f"{method.name}-{DIGITAL_MILAC}",
            label=f"Digital-{method.label}",
            colour=colour,
            marker=marker,
            solve=partial(method.solve, architecture=DIGITAL_MILAC),
            architecture=DIGITAL_MILAC,
        )

    closed_form = partial(compiled, takes_band=False, code=TORCH)
    unfolded, untrained, tuned = (
        layered("unfolded", "MiLAC, unfolded", "#000000", "x", model),
        layered("untrained", "MiLAC, untrained layers", "#8C8C8C", "+", model.untrained()),
        layered("tuned", "MiLAC, fixed steps", "#117733", "d", model.tuned()),
    )
    methods = [
        unfolded,
        untrained,
        tuned,
        truth(
            "dinkelbach", "MiLAC, Dinkelbach", "#D55E00", "s", classical.dinkelbach, finds_ends=True
        ),
        compiled("published", "MiLAC, as published", "#CC6677", "1", as_published),
        truth("best", "MiLAC, best known", "#CC79A7", "*", classical.best_known),
        closed_form("mrt", "MiLAC, MRT", "#56B4E9", "v", classical.mrt),
        closed_form("rzf", "MiLAC, RZF", "#6A3D9A", "P", classical.rzf),
        rival("digital", "Digital", "#0072B2", "o", classical.digital, architecture=DIGITAL),
        rival("hybrid-fc", "Hybrid-FC", "#E69F00", "D", hybrid_fc, architecture=HYBRID_FC),
        rival("hybrid-sc", "Hybrid-SC", "#009E73", "^", hybrid_sc, architecture=HYBRID_SC),
        rival(
            "digital-milac",
            "Digital-MiLAC",
            "#661100",
            "H",
            classical.digital_milac,
            architecture=DIGITAL_MILAC,
            code=COMPILED,
        ),
        with_baseband(unfolded, "#AA4499", "X"),
        with_baseband(untrained, "#BBAA88", "3"),
        with_baseband(tuned, "#6699CC", "4"),
    ]
    if has_parts:
        methods = [*_for_real_parts(methods[:3]), *methods[3:]]
    return {method.name: method for method in methods}


def _for_real_parts(layered: Sequence[Method]) -> list[Method]:
    """The layered methods as tuners, their reference, and the first of them as `ideal`."""
    tuners = [
        method._replace(
            label=method.label.replace("MiLAC", "Real parts"),
            solve=method.model.tune,
            architecture=REAL_PARTS,
        )
        for method in layered
        if method.model
    ]
    reference = Method("tune", "Real parts, L-BFGS", "#B22222", "o", classical.tune, True)._replace(
        architecture=REAL_PARTS, takes_eta=True, is_reference=True, code=COMPILED
    )
    code = COMPILED if (model := layered[0].model) and model.is_compiled("paper") else TORCH
    ideal = layered[0]._replace(name="ideal", label="MiLAC, ideal parts", model=None, code=code)
    return [*tuners, reference, ideal._replace(colour="#008B8B", marker="2", is_learned=False)]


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
            group="",
        )
        for form, sweeps, colour, marker in forms
    ]


def unaware(method: Method) -> Method:
    """What a sweep of the spacing sets beside each method."""
    name, label = f"{method.name} unaware", f"{method.label}, unaware"
    return method._replace(
        name=name, label=label, is_unaware=True, group=method.group and f"{method.group} unaware"
    )


def choose_methods(
    names: Sequence[str],
    model: UnfoldedSolver,
    has_parts: bool = False,
    boxes: Mapping[str, BlackBox] | None = None,
) -> list[Method]:
    known, chosen = built_in(model, has_parts), dict[str, Method]()
    for name in dict.fromkeys(names):
        if ":" in name:
            method = _own_method(name, *_SPARE_LOOKS[len(chosen) % len(_SPARE_LOOKS)])
            if method.name in known | chosen:
                raise ValueError(f"the method name {method.name} is taken; rename the function")
        elif (key := name.lower()) in LOOKS:
            if has_parts:
                raise ValueError(f"the method {key} has ideal parts, and does not take --parts")
            method = black_box_method((boxes or {}).get(key) or load_black_box(key))
            if key in chosen and chosen[key].source:
                raise ValueError(f"the method name {key} is taken; rename the function")
        elif name.lower() in known:
            method = known[name.lower()]
        elif name.lower() in PARTS_METHODS:
            raise ValueError(f"the method {name} applies only with --parts varactor or finite-q")
        else:
            raise ValueError(
                f"unknown method {name!r}: --methods takes {', '.join([*known, *LOOKS])} "
                "or FILE.py:FUNCTION" + suggestion(name, [*known, *LOOKS])
            )
        chosen[method.name] = method
    return [*chosen.values()]


def _own_method(address: str, colour: str, marker: str) -> Method:
    (solve, path), name = imported(address, "--methods", "function"), address.rpartition(":")[2]
    return Method(name, name, colour, marker, solve, source=path)

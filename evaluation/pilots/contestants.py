"""Who races from pilots. Validation picks each one's best way to probe and to estimate."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import classical
from classical.precoders.hybrid import hybrid_fc, hybrid_sc
from evaluation.methods import plain
from milac import Architecture, Design
from milac.architectures import DIGITAL, HYBRID_FC, HYBRID_SC, MILAC
from milac.support.command import suggestion
from unfold.sounding.sounder import Sounder

LEARNED = "+probes"  # after a control's name: it hears the trained sounder's pilots


class Contestant(NamedTuple):
    name: str
    label: str
    colour: str
    marker: str
    estimators: tuple[str, ...] = ()  # none for a sounder, which has its own
    architecture: Architecture = MILAC
    solve: Callable[..., Design] | None = None  # another architecture's solver
    hears_all: bool = False  # each antenna once, in as many slots as that takes
    replicas: tuple[Sounder, ...] = ()  # of a --checkpoint, one for each seed

    @property
    def has_learned_probes(self) -> bool:
        return self.name.endswith(LEARNED)

    @property
    def style(self) -> dict[str, Any]:
        line = {"linestyle": ":"} if self.has_learned_probes else {}
        return {"label": plain(self.label), "color": self.colour, "marker": self.marker, **line}


_CONTROLS = (
    Contestant("gmm", "Gaussian mixture", "#D55E00", "s", ("gmm",)),
    Contestant("sbl", "SBL", "#CC79A7", "P", ("sbl",)),
    Contestant("omp", "OMP", "#56B4E9", "v", ("omp",)),
)
_denoising = partial(Contestant, estimators=("gmm", "sbl"))
CONTESTANTS = {
    each.name: each
    for each in (
        Contestant("unfolded", "Learned estimator", "#000000", "x"),
        Contestant("tuned", "Fixed steps", "#117733", "d"),
        Contestant("untrained", "Untrained layers", "#8C8C8C", "+"),
        *_CONTROLS,
        *(c._replace(name=c.name + LEARNED, label=f"{c.label}, learned probes") for c in _CONTROLS),
        Contestant(f"untrained{LEARNED}", "Untrained layers, learned probes", "#8C8C8C", "+"),
        _denoising("sweep", "Full sweep", "#6A3D9A", "*", hears_all=True),
        _denoising(
            "digital",
            "Digital",
            "#0072B2",
            "o",
            architecture=DIGITAL,
            solve=classical.digital,
            hears_all=True,
        ),
        _denoising(
            "hybrid-sc", "Hybrid-SC", "#009E73", "^", architecture=HYBRID_SC, solve=hybrid_sc
        ),
        _denoising(
            "hybrid-fc", "Hybrid-FC", "#E69F00", "D", architecture=HYBRID_FC, solve=hybrid_fc
        ),
    )
}


def choose_contestants(
    names: tuple[str, ...], has_floors: bool, has_parts: bool
) -> list[Contestant]:
    """By default all that can take part. A named one that cannot is refused."""

    def obstacle(each: Contestant) -> str | None:
        if has_floors and each.solve:
            return "minimum rates can be checked only on a MiLAC's streams"
        return (
            "real parts cannot measure each antenna alone"
            if has_parts and each.name == "sweep"
            else None
        )

    for name in map(str.lower, names):
        if name not in CONTESTANTS:
            known = [*CONTESTANTS]
            raise ValueError(
                f"with --slots, --methods takes {', '.join(known)}, not {name!r}"
                + suggestion(name, known)
            )
        if reason := obstacle(CONTESTANTS[name]):
            raise ValueError(f"the method {name} cannot take part in this run: {reason}")
    chosen = [CONTESTANTS[name] for name in dict.fromkeys(map(str.lower, names))]
    return chosen or [each for each in CONTESTANTS.values() if not obstacle(each)]

"""The paper's claims on the SE-EE boundaries (its Section VI-C), each beside this run's."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

from evaluation.experiments.paper.findings import MARGIN, RIVALS, as_rows
from evaluation.experiments.paper.published import published

# The paper gives no threshold. The narrowest boundaries that it counts span 7 to 10% of their EE.
NON_TRIVIAL_SHARE = 0.05
SOLVER_SLACK = 1e-4  # two solvers that stop at one optimum differ by less
ARCHITECTURES = {"sca": "milac"} | {rival: rival for rival in RIVALS}
PLACES = {"power_dbm": "{} dBm", "antennas": "N = {}"}
READING = (
    "From the paper's Section VI-C, beside the mean curves above; MiLAC stands for SCA. ΔSE "
    "(bit/s/Hz) and ΔEE (Mbit/J) are the differences between a boundary's ends. A boundary counts "
    f"as non-trivial here if its ΔEE is at least {NON_TRIVIAL_SHARE:.0%} of its highest EE; the "
    "paper names no threshold. The sizes of ΔSE and ΔEE depend on the scenario and on the few "
    "channels drawn (--frontier-samples), so the orderings say more."
)

Finding = tuple[str, str, str, bool]  # the claim, the paper's value, ours, and whether it holds


class Ends(NamedTuple):
    """A mean boundary's SE in bit/s/Hz and EE in Mbit/J, at the etas 0 and 1."""

    lowest_se: float
    highest_ee: float
    highest_se: float
    lowest_ee: float

    @property
    def se_span(self) -> float:
        return self.highest_se - self.lowest_se

    @property
    def ee_span(self) -> float:
        return self.highest_ee - self.lowest_ee


class Panel(NamedTuple):
    ends: Mapping[str, Ends]  # by architecture
    dinkelbach_ee: float  # Mbit/J on the same channels

    @classmethod
    def of(cls, points: Sequence[Mapping[str, Any]], dinkelbach_ee: float) -> Self:
        """From the rows of a boundary figure."""
        at = {(p["method"], p["weight"]): (p["se_bit_per_hz"], p["ee_mbit_per_j"]) for p in points}
        ends = {
            name: Ends(*at[method, 0], *at[method, 1]) for method, name in ARCHITECTURES.items()
        }
        return cls(ends, dinkelbach_ee)

    def widest_first(self) -> list[str]:
        return sorted(self.ends, key=lambda name: -self.ends[name].ee_span)


Panels = Mapping[str, Mapping[int, Panel]]  # by swept setting and its value


def boundary_findings(panels: Panels) -> list[dict[str, str]]:
    """Rows of finding, paper, ours and holds."""
    parts = (_non_trivial, _orderings, _trends, _ends, _spans)
    return as_rows(row for part in parts for row in part(panels, published()["boundaries"]))


def _same(claim: str, paper: str, ours: str) -> Finding:
    return claim, paper, ours, paper == ours


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.0f}" for value in values)


def _non_trivial(panels: Panels, paper: Mapping[str, Any]) -> Iterator[Finding]:
    def named(names: Sequence[str]) -> str:
        return (
            "all four" if len(names) == len(ARCHITECTURES) else ", ".join(sorted(names)) or "none"
        )

    for sweep, stated in paper["non_trivial"].items():
        for value, theirs in stated.items():
            ends = panels[sweep][value].ends
            ours = [n for n, e in ends.items() if e.ee_span >= NON_TRIVIAL_SHARE * e.highest_ee]
            claim = f"Non-trivial boundaries at {PLACES[sweep].format(value)}"
            yield _same(claim, named(theirs), named(ours))


def _orderings(panels: Panels, paper: Mapping[str, Any]) -> Iterator[Finding]:
    for sweep, by_value in panels.items():
        widest = dict.fromkeys(panel.widest_first()[0] for panel in by_value.values())
        claim = f"Widest ΔEE at {PLACES[sweep].format(_listed(by_value))}"
        yield _same(claim, "milac", ", ".join(widest))
    spans = paper["ee_span"]["antennas"][64]
    orders = sorted(spans, key=spans.get, reverse=True), panels["antennas"][64].widest_first()
    yield _same("Order of ΔEE at N = 64", " > ".join(orders[0]), " > ".join(orders[1]))


def _trends(panels: Panels, paper: Mapping[str, Any]) -> Iterator[Finding]:
    def spans(sweep: str) -> tuple[list[float], list[float]]:
        stated = paper["ee_span"][sweep]
        ours = [panels[sweep][value].ends["milac"].ee_span for value in stated]
        return [by_name["milac"] for by_name in stated.values()], ours

    theirs, ours = spans("power_dbm")
    grows = all(low < high for low, high in pairwise(ours))
    yield "MiLAC's ΔEE grows with the budget", _listed(theirs), _listed(ours), grows
    # The paper's text has it grow with N, but its own figures fall again at N = 256.
    theirs, ours = spans("antennas")
    peaks = ours[0] < ours[1] > ours[2]
    yield "MiLAC's ΔEE grows to N = 64, then falls", _listed(theirs), _listed(ours), peaks


def _ends(panels: Panels, paper: Mapping[str, Any]) -> Iterator[Finding]:
    ends, theirs = panels["power_dbm"][30].ends, paper["digital_se_lead"]
    at_ee_end = ends["digital"].lowest_se - ends["milac"].lowest_se
    at_se_end = ends["digital"].highest_se - ends["milac"].highest_se
    yield (
        "Digital's SE lead at 30 dBm shrinks from the EE end to the SE end, but stays",
        f"{theirs['ee_end']:.1f} to {theirs['se_end']:.1f}",
        f"{at_ee_end:.1f} to {at_se_end:.1f}",
        0 < at_se_end < at_ee_end,
    )
    lowest = min(
        panel.ends["milac"].highest_ee / panel.dinkelbach_ee
        for by_value in panels.values()
        for panel in by_value.values()
    )
    claim = "SCA's EE end over Dinkelbach's EE, in the worst panel"
    yield claim, "at least 1", f"{lowest:.4f}", lowest >= 1 - SOLVER_SLACK


def _spans(panels: Panels, paper: Mapping[str, Any]) -> Iterator[Finding]:
    for measure, symbol, digits in (("se_span", "ΔSE", 2), ("ee_span", "ΔEE", 0)):
        for sweep, stated in paper[measure].items():
            for value, by_name in stated.items():
                place = PLACES[sweep].format(value)
                for name, theirs in by_name.items():
                    ours = getattr(panels[sweep][value].ends[name], measure)
                    yield (
                        f"{symbol} of {name} at {place} (within {MARGIN:.0%})",
                        f"{theirs:g}",
                        f"{ours:.{digits}f}",
                        abs(ours - theirs) <= MARGIN * theirs,
                    )

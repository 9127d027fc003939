"""The paper's claims, each beside what this run finds."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from evaluation.experiments.paper.published import COUNTERPARTS, published

MARGIN = 0.15  # around the paper's range, for a ratio to count as reproduced
DEFAULT_POINTS = {
    "power_dbm": 30,
    "users": 4,
    "antennas": 64,
    "dac_bits": 4,
    "drive_power_scale": 1,
}
RIVALS = ("digital", "hybrid-sc", "hybrid-fc")

Curves = Mapping[str, Mapping[str, Mapping[float, float]]]  # EE by sweep, architecture and value


def findings(sweeps: Mapping[str, Sequence[Mapping[str, Any]]]) -> list[dict[str, str]]:
    """Rows of finding, paper, ours and holds. Empty unless all four architectures ran."""
    ours: dict[str, dict[str, dict[float, float]]] = {name: {} for name in sweeps}
    for name, rows in sweeps.items():
        for row in rows:
            if architecture := COUNTERPARTS.get(row["method"]):
                ours[name].setdefault(architecture, {})[row[name]] = row["ee_mbit_per_j"]
    if len(ours["power_dbm"]) < len(COUNTERPARTS):
        return []
    theirs = {
        name: {
            a: dict(zip(sweep["values"], ee, strict=True))
            for a, ee in sweep["ee_mbit_per_j"].items()
        }
        for name, sweep in published()["sweeps"].items()
    }
    table = []
    for claim, measure in (
        ("MiLAC has the highest EE from 10 to 40 dBm", _leads_at_all_powers),
        ("Antennas at which MiLAC's EE peaks", _peak),
        ("Drive power at which MiLAC loses the lead", _crossing),
    ):
        table.append((claim, measure(theirs), measure(ours), measure(theirs) == measure(ours)))
    for rival in RIVALS:
        plotted = [_ratio(theirs, name, rival) for name in DEFAULT_POINTS]
        low, high, ratio = min(plotted), max(plotted), _ratio(ours, "power_dbm", rival)
        holds = (1 - MARGIN) * low <= ratio <= (1 + MARGIN) * high
        claim = f"MiLAC's EE over {rival}'s at the default point (within {MARGIN:.0%})"
        table.append((claim, f"{low:.1f} to {high:.1f}", f"{ratio:.2f}", holds))
    return as_rows(table)


def as_rows(table: Iterable[tuple[str, str, str, bool]]) -> list[dict[str, str]]:
    return [
        {"Finding": claim, "Paper": paper, "Ours": found, "Holds": "yes" if holds else "no"}
        for claim, paper, found, holds in table
    ]


def _ratio(curves: Curves, sweep: str, rival: str) -> float:
    at = DEFAULT_POINTS[sweep]
    return curves[sweep]["milac"][at] / curves[sweep][rival][at]


def _leads(curves: Curves, sweep: str) -> dict[float, bool]:
    milac = curves[sweep]["milac"]
    return {at: all(ee > curves[sweep][rival][at] for rival in RIVALS) for at, ee in milac.items()}


def _leads_at_all_powers(curves: Curves) -> str:
    return "yes" if all(_leads(curves, "power_dbm").values()) else "no"


def _peak(curves: Curves) -> str:
    milac = curves["antennas"]["milac"]
    return f"{max(milac, key=lambda at: milac[at]):g}"


def _crossing(curves: Curves) -> str:
    last = None
    for scale, leads in _leads(curves, "drive_power_scale").items():
        if not leads:
            return f"{last:g} to {scale:g} times" if last else f"below {scale:g} times"
        last = scale
    return f"above {last:g} times"

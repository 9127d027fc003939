"""Where the amplifiers' power goes in a network of real parts."""

from collections.abc import Mapping
from typing import Any

from evaluation.report.page import Report
from milac.circuit.lossy import PowerFlow


def flow_cells(means: Mapping[str, Any]) -> dict[str, str]:
    """A table's cells from the mean `radiated_w`, `reflected_w` and `lost_w`."""
    watts = {name: means[f"{name}_w"] for name in PowerFlow._fields}
    total = sum(watts.values())
    shares = {f"{name.title()} (%)": f"{100 * w / (total or 1):.1f}" for name, w in watts.items()}
    return {"Into the network (mW)": f"{1e3 * total:.1f}", **shares}


def show_power_flow(report: Report, found: Mapping[str, Mapping[str, Any]]) -> None:
    rows = [{"Method": name, **flow_cells(row)} for name, row in found.items() if "lost_w" in row]
    report.heading("Where the power goes")
    report.text(
        "Shares of the mean power that the amplifiers deliver: radiated by the antennas, reflected "
        "into the stream ports, and lost in the parts."
    )
    report.table(rows, title="Where the power goes")

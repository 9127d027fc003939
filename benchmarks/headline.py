"""The README's headline figures, read from the tables of the results pages."""

from pathlib import Path

from benchmarks.blocks import ROOT, blocks, cells, exhibits

GAINS = ("Paper's gain", "Physical gain")
BASELINES = "Fixed steps|Untrained layers|Gaussian mixture|SBL|OMP"
Cell = tuple[int, str, str]  # the table's place in its block, its rows and its column

# The words, the page and the command of each figure, and its cell at each gain.
FIGURES: dict[str, tuple[str, str, list[Cell]]] = {
    "Mean EE of the unfolded solver, in % of the best known": (
        "results",
        "quality problems",
        [(0, gain, "Unfolded") for gain in GAINS],
    ),
    "Its speed-up over the paper's solver, both compiled, in a single call": (
        "results-speed",
        "speed solvers",
        [(place, "Paper's solver", "Single call") for place in (0, 1)],
    ),
    "EE from one slot of pilots with the learned estimator, in % of perfect knowledge": (
        "results-learning",
        "pilots estimators",
        [(0, "Learned estimator", f"{gain}, 1 slot") for gain in GAINS],
    ),
    "The same with the best baseline": (
        "results-learning",
        "pilots estimators",
        [(0, BASELINES, f"{gain}, 1 slot") for gain in GAINS],
    ),
    "EE of a sparse network of 1 Ω varactors without a voltage limit, in % of the ideal dense "
    "network's, which has more parts to drive": (
        "results-hardware",
        "real_parts wirings",
        [(0, "Star", "1 Ω"), (0, "Star", "1 Ω, physical gain")],
    ),
    "The same under 0.55 V, which is safe at any bias": (
        "results-hardware",
        "real_parts ratings limits",
        [(1, f"{gain}, 0.55 V", "Tuned under it") for gain in GAINS],
    ),
    "An ideal MiLAC's EE over the best other architecture's, with the paper's hardware": (
        "results-winners",
        "hardware winners",
        [(2, "The paper's", gain) for gain in GAINS],
    ),
    "The same with class-B amplifiers, where every architecture may switch off RF chains": (
        "results-winners",
        "hardware switching",
        [(0, "The paper's", gain) for gain in GAINS],
    ),
    "The same with varactors, controls and phase shifters that can be bought, without a voltage "
    "limit": (
        "results-winners",
        "hardware winners",
        [(0, f"`bought`, {gain.lower()}", "If all switch off chains") for gain in GAINS],
    ),
    "The same where only the digital array switches off chains": (
        "results-winners",
        "hardware winners",
        [(0, f"`bought`, {gain.lower()}", "Lead") for gain in GAINS],
    ),
}


def _highest(table: str, rows: str, column: str) -> str:
    """The first number of the cell, as it is written. Bars separate the names of several rows."""
    return max((cells(table)[row][column].split()[0] for row in rows.split("|")), key=_number)


def _number(text: str) -> float:
    return float(text.replace(",", ""))


def table(root: Path) -> str:
    lines = [f"| | {' | '.join(GAINS)} |", "| --- | --- | --- |"]
    for words, (page, command, places) in FIGURES.items():
        found = exhibits(blocks(root / "docs" / f"{page}.md")[f"benchmarks.{command}"])
        try:
            values = [_highest(found[place][1], rows, column) for place, rows, column in places]
        except LookupError:
            raise ValueError(f"docs/{page}.md has no figure for the README's: {words}") from None
        lines.append(f"| {words} | {' | '.join(values)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table(ROOT))

"""The files of an evaluation: figures with their CSV, summary.json and one HTML page."""

import base64
import io
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure
from rich import box
from rich.console import Console
from rich.table import Table

import milac
from milac.support.storage import atomic_file, write_csv, write_json, write_text

SUMMARY_FORMAT = 1  # also the version of the CSV files beside it
LIBRARIES = ("numpy", "scipy", "torch", "numba", "lightning", "cvxpy", "clarabel", "deepmimo")

Rows = Sequence[Mapping[str, Any]]


class Report:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        versions = {name: metadata.version(name) for name in LIBRARIES}
        self.summary: dict[str, Any] = {
            "format_version": SUMMARY_FORMAT,
            "versions": {"milac-unfold": milac.__version__, **versions},
        }
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self._blocks.append({"kind": "heading", "text": text})

    def text(self, text: str, *, is_notice: bool = False) -> None:
        self._blocks.append({"kind": "notice" if is_notice else "text", "text": text})

    def table(self, rows: Rows, *, title: str | None = None) -> None:
        """Rows of formatted cells. One with a `title` is printed in the terminal too."""
        columns = [*dict.fromkeys(name for row in rows for name in row)]
        cells = [[str(row.get(name, "")) for name in columns] for row in rows]
        self._blocks.append({"kind": "table", "columns": columns, "rows": cells})
        if title:
            table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
            for index, name in enumerate(columns):
                table.add_column(name, justify="right" if index else "left")
            for row in cells:
                table.add_row(*row)
            console = Console(markup=False, emoji=False, highlight=False)
            console.width = console.width if console.is_terminal else 170
            console.print(table)

    def data(self, name: str, rows: Rows) -> None:
        write_csv(self.folder / "figures" / f"{name}.csv", rows)

    def figure(self, name: str, figure: Figure, rows: Rows, caption: str) -> None:
        """Write figures/NAME as PDF, PNG and CSV, and show it on the page."""
        self.data(name, rows)
        with atomic_file(self.folder / "figures" / f"{name}.pdf") as file:
            figure.savefig(file, format="pdf", metadata={"CreationDate": None})
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=220)
        with atomic_file(self.folder / "figures" / f"{name}.png") as file:
            file.write(png.getvalue())
        encoded, width = base64.b64encode(png.getvalue()).decode(), int(figure.get_figwidth() * 130)
        self._blocks.append(
            {"kind": "figure", "name": name, "png": encoded, "width": width, "text": caption}
        )

    def write(self) -> None:
        source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
        write_text(
            self.folder / "report.html", template.render(blocks=self._blocks, **self.summary)
        )
        write_json(self.folder / "summary.json", self.summary)

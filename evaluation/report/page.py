"""The files of an evaluation: figures and tables with their CSV, summary.json and one HTML page."""

import base64
import io
import re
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
from evaluation.report.latex import tabular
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
        self._tables: set[str] = set()
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self._blocks.append({"kind": "heading", "text": text})

    def text(self, text: str, *, is_notice: bool = False) -> None:
        self._blocks.append({"kind": "notice" if is_notice else "text", "text": text})

    def table(self, rows: Rows, *, title: str | None = None, name: str | None = None) -> None:
        """Write rows of formatted cells to tables/NAME as LaTeX and CSV, and show them on the page.

        One with a `title` is printed in the terminal too, and takes its `name` from it.
        """
        columns = [*dict.fromkeys(column for row in rows for column in row)]
        cells = [[str(row.get(column, "")) for column in columns] for row in rows]
        stem = name = name or "_".join(
            re.findall(r"[a-z\d]+", (title or "table").lower().replace("'", ""))
        )
        for count in range(2, len(self._tables) + 2):
            name = f"{stem}_{count}" if name in self._tables else name
        self._tables.add(name)
        write_text(self.folder / "tables" / f"{name}.tex", tabular(title or name, columns, cells))
        write_csv(self.folder / "tables" / f"{name}.csv", rows)
        self._blocks.append({"kind": "table", "columns": columns, "rows": cells, "name": name})
        if title:
            table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
            for index, column in enumerate(columns):
                table.add_column(column, justify="right" if index else "left")
            for row in cells:
                table.add_row(*row)
            console = Console(markup=False, emoji=False, highlight=False)
            console.width = console.width if console.is_terminal else 200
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

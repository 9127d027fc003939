"""The generated parts of the README and the docs.

A block lies between `<!-- MODULE ARGUMENTS -->` and `<!-- end -->`, and that module
makes its text.
"""

import re
from pathlib import Path

from milac.support.storage import write_text

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(r"^<!-- ((?:benchmarks|scripts)\.[^\n]*) -->\n(.*?)^<!-- end -->$", re.S | re.M)
_CAPTIONED = re.compile(r"^([^|\n].*)\n\n((?:\|.*\|\n)+|!\[.*\]\(.*\)\n)", re.M)


def blocks(page: Path) -> dict[str, str]:
    """The text of each block, under its command."""
    return {found[1]: found[2].strip() for found in _BLOCK.finditer(page.read_text("utf-8"))}


def write_block(page: Path, command: str, text: str) -> None:
    def replaced(found: re.Match[str]) -> str:
        return f"<!-- {command} -->\n\n{text}\n\n<!-- end -->" if found[1] == command else found[0]

    write_text(page, _BLOCK.sub(replaced, page.read_text("utf-8")))


def exhibits(output: str) -> list[tuple[str, str]]:
    """The tables and figures in a command's output, each after its caption."""
    return [(caption, body.strip()) for caption, body in _CAPTIONED.findall(output + "\n")]


def cells(table: str) -> dict[str, dict[str, str]]:
    """By the first cell of the row, and then by the column."""
    head, _, *rows = ([c.strip() for c in line.split("|")[1:-1]] for line in table.splitlines())
    return {row[0]: dict(zip(head, row, strict=True)) for row in rows}

"""One matrix as CSV or text, the way MATLAB, NumPy, pandas and spreadsheets write it."""

import codecs
import csv
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from milac.formats.contents import Node, Refusal, in_memory

Rows = dict[int, list[str]]  # the cells, by line number

_SEPARATORS = (";", "\t", "|", ",", " ")  # the first wins a tie
_PROBED_LINES = 50
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans("\u2212\u2013", "--", "\ufeff\u200b\x1a")  # dashes, and invisible marks
_REAL = r"(?:(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(rf"[+-]?{_REAL}(?:[+-]{_REAL}?[ij])?|[+-]?{_REAL}[ij]", re.I)
_PAIR = rf"([+-]?{_REAL}) +([+-]{_REAL}[ij])"


def decoded(content: bytes) -> str:
    """The text, with one kind of line end. Digits are the same in every legacy code page."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:256]:  # wide characters without a mark
        wide = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
        encoding = max(wide, key=lambda name: _count_plain(content[:256], name))
    if encoding:
        text = content.decode(encoding, "replace")
    else:
        try:
            text = content.decode()
        except UnicodeDecodeError:
            text = content.decode("cp1252", "replace")
    return re.sub(r"\r\n?", "\n", unicodedata.normalize("NFKC", text).translate(_PLAIN))


def _count_plain(content: bytes, encoding: str) -> int:
    return len(re.findall(r"[ -~]", content.decode(encoding, "ignore")))


def is_text(text: str) -> bool:
    controls = re.search(r"[\0-\x08]", text)
    return not controls and len(re.findall(r"[ -~\s]", text)) > len(text) / 2


@contextmanager
def open_text(path: Path) -> Iterator[Node]:
    numbered = enumerate(decoded(path.read_bytes()).split("\n"), 1)
    lines = {n: line for n, line in numbered if re.search(r"\w", line) and not _is_comment(line)}
    probed = list(lines.values())[-_PROBED_LINES:]
    separator = max(_SEPARATORS, key=lambda mark: _score(probed, mark))
    rows = _table({number: _cells(line, separator) for number, line in lines.items()})
    rows = _without_labels(rows, path)
    _check_decimal_marks(rows)
    array = np.array([[_value(cell, line) for cell in row] for line, row in rows.items()])
    yield in_memory(array if array.imag.any() else array.real)


def _is_comment(line: str) -> bool:
    """A spreadsheet's #N/A or #VALUE! starts a row of data."""
    return bool(re.match(r"\s*(%|//|#(?![A-Z/0]{3,}[!?]|N/A|##+[,;\t]))", line))


def _cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"[\[\]]|\s[#%].*", "", line)
    if separator != ";":
        line = line.rstrip("; ")  # MATLAB's end of a row
    if separator == " ":
        line = re.sub(r"\s+", " ", re.sub(r"\s*([+-])\s+", r"\1", line)).strip()
        if re.fullmatch(rf"(?:{_PAIR}(?: |$))+", line, re.I):  # a +bi throughout
            line = re.sub(_PAIR, r"\1\2", line, flags=re.I)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # one huge cell, so not this separator
        cells = [line]
    return [_tidied(cell) for cell in cells]


def _tidied(cell: str) -> str:
    cell = cell.strip().strip("'")
    if re.fullmatch(r"\(.*[ij]\)", cell, re.I):  # a spreadsheet's (1.5) is negative, so it stays
        cell = cell[1:-1].strip()
    if re.fullmatch(r"[^ ]+ *[+-] *[^ ]+ ?[ij]", cell, re.I):
        cell = cell.replace(" ", "")
    return cell.replace("+-", "-").replace("*", "")


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How much of the text this separator turns into numbers, and into how many."""
    cells = [cell for line in lines for cell in _cells(line, separator)]
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    return sum(sum(map(str.isalnum, number)) for number in numbers), len(numbers)


def _table(rows: Rows) -> Rows:
    """The rows below the title and the header, without empty columns."""
    width = max(map(_count_numbers, rows.values()), default=0)
    if not width:
        raise Refusal("it is text without a row of numbers such as 0.5 or 0.5-1.2i")

    def is_data(cells: list[str]) -> bool:
        # A first row with a slip in it must be refused, not skipped as a title.
        numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
        filled = sum(map(bool, cells))
        has_values = filled == width and not all(map(str.isdigit, numbers))
        return has_values or 2 * len(numbers) > filled

    first = next(line for line, cells in rows.items() if is_data(cells))
    for line, cells in rows.items():
        if line < first and not re.search(r"[^\W\d_ije]", "".join(cells), re.I):
            first = line  # digits without a word are no title
            break
    header = next((cells for line, cells in reversed(rows.items()) if line < first), [])
    rows = {line: cells for line, cells in rows.items() if line >= first}
    longest = max(map(len, rows.values()))
    padded = [cells + [""] * (longest - len(cells)) for cells in rows.values()]
    columns = list(zip(*padded, strict=True))
    for name, column in zip(header if len(header) == longest else [], columns, strict=False):
        if not any(column) and all(header):
            raise Refusal(f"the column {name!r} has no values; fill it in or remove it")
    columns = [column for column in columns if any(column)]
    return dict(zip(rows, map(list, zip(*columns, strict=True)), strict=True))


def _without_labels(rows: Rows, path: Path) -> Rows:
    """Drop a row or column that numbers or names the others, as pandas writes them."""

    def counts(cells: list[str]) -> bool:
        series = [[str(start + n) for n in range(len(cells))] for start in (0, 1)]
        return len(cells) > 1 and cells in series

    top, *below = rows.values()
    if all(cell.lstrip("+-").isdigit() for cells in below or [top] for cell in cells):
        return rows  # among whole numbers, 1, 2, 3 may be data
    dropped = []
    if below and counts(top if top[0].isdigit() else top[1:]):
        rows = dict(list(rows.items())[1:])
        dropped.append("first row")
    labels = [cells[0] for cells in rows.values()]
    is_lone_index = labels == ["0"] and not top[0]
    are_names = all(label[:1].isalpha() for label in labels) and not _count_numbers(labels)
    if len(top) > 1 and (counts(labels) or is_lone_index or are_names):
        rows = {line: cells[1:] for line, cells in rows.items()}
        dropped.append("first column")
    remarks = [cells[-1] for cells in rows.values()]
    if (
        len(remarks) > 1
        and all(not cell or re.match(r"[^\W\d]{2}", cell) for cell in remarks)
        and not _count_numbers(remarks)
    ):
        rows = {line: cells[:-1] for line, cells in rows.items()}
        dropped.append("last column")
    if dropped:
        message = f"{path}: took its {' and '.join(dropped)} as labels, not as channels"
        warnings.warn(message, stacklevel=1)
    return rows


def _check_decimal_marks(rows: Rows) -> None:
    """Beside decimal points, the comma of 1,234 may group thousands."""
    numbers = [(line, c) for line, cells in rows.items() for c in cells if _NUMBER.fullmatch(c)]
    comma, point = (next((pair for pair in numbers if mark in pair[1]), None) for mark in ",.")
    if comma and point:
        raise Refusal(
            f"line {comma[0]} has {comma[1]} and line {point[0]} has {point[1]}; "
            "use one decimal mark, and no mark for thousands"
        )


def _value(cell: str, line: int) -> complex:
    if not cell:
        raise Refusal(f"line {line} has an empty cell, or fewer numbers than another row")
    if not _NUMBER.fullmatch(cell):
        raise Refusal(f"line {line} has {cell[:40]!r}, not a number such as 0.5 or 0.5-1.2i")
    return complex(re.sub("[iI]$", "j", cell.replace(",", ".")))

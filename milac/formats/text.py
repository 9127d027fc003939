"""The cells of CSV or text, the way MATLAB, NumPy, pandas and spreadsheets write it."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from milac.formats.contents import Refusal

Rows = dict[int, list[str]]  # the cells, by line number

NOTES = re.compile(r"\W*(note|remark|comment|description|label|tag|status|info)s?\W*", re.I)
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
_FILLED = re.compile(r'\w|^(""|[-?])$')  # a lone mark for a missing value keeps its row
# A quoted cell with a line break, such as a spreadsheet's note, and the rest of its row.
_BROKEN = re.compile(r'"(?<![^,;\t\n]")[^"\n]*\n[^"]*"(?=[,;\t]|$).*', re.M)
_TRUTH = re.compile(
    r"(?<![\w.])(?:(true|wahr|vrai|verdadero|vero)|false|falsch|faux|falso)(?![\w.])", re.I
)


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


def lines_of(path: Path, with_logicals: bool = False) -> dict[int, str]:
    """By number, without comments. A spreadsheet's TRUE and FALSE may become 1 and 0."""
    content = decoded(path.read_bytes())
    content = _BROKEN.sub(
        lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), content
    )
    if with_logicals:
        content = _TRUTH.sub(lambda word: "1" if word[1] else "0", content)
    numbered = enumerate(content.split("\n"), 1)
    return {n: line for n, line in numbered if _FILLED.search(line) and not _is_comment(line)}


def split(lines: dict[int, str], separator: str | None = None) -> Rows:
    """By the separator that gives the most numbers, unless one is given."""
    probed = list(lines.values())[-_PROBED_LINES:]
    separator = separator or max(_SEPARATORS, key=lambda mark: _score(probed, mark))
    return {number: _cells(line, separator) for number, line in lines.items()}


def split_at_marks(lines: dict[int, str]) -> Rows:
    """By the first separator that most lines have, since cells with words may hold spaces."""
    common = (m for m in _SEPARATORS if 2 * sum(m in line for line in lines.values()) > len(lines))
    return split(lines, next(common, " "))


def numbers_in(rows: Rows) -> np.ndarray:
    """[rows, columns], real if no cell has an imaginary part."""
    _check_decimal_marks(rows)
    array = np.array([[_value(cell, line) for cell in row] for line, row in rows.items()])
    return array if array.imag.any() else array.real


def _is_comment(line: str) -> bool:
    """A spreadsheet's #N/A or #VALUE! starts a row of data."""
    return bool(re.match(r"\s*(%|//|#(?![A-Z/0]{3,}[!?]|N/A|##+[,;\t]))", line))


def _cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"[\[\]]|\s(#|%.*\w).*", "", line)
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
    return re.sub(r"\*1?(?=[ijIJ]$)", "", cell.replace("+-", "-"))


def count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How much of the text this separator turns into numbers, and into how many."""
    cells = [cell for line in lines for cell in _cells(line, separator)]
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    return sum(sum(map(str.isalnum, number)) for number in numbers), len(numbers)


def table(rows: Rows) -> tuple[list[str], Rows]:
    """The columns' names, if they have any, and the rows below them, without empty columns."""
    width = max(map(count_numbers, rows.values()), default=0)
    if not width:
        raise Refusal("it is text without a row of numbers such as 0.5 or 0.5-1.2i")

    def is_data(cells: list[str]) -> bool:
        # A first row with a slip in it must be refused, not skipped as a title.
        numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
        filled = sum(map(bool, cells))
        has_values = filled == width and not all(map(str.isdigit, numbers))
        return has_values or 2 * len(numbers) > filled - (filled == width)

    first = next(line for line, cells in rows.items() if is_data(cells))
    for line, cells in rows.items():
        has_word = re.search(r"[^\W\d_ije]", "".join(cells), re.I) or {"i", "j"} <= set(cells)
        if line < first and not has_word:
            first = line  # digits without a word are no title
            break
    header = next((cells for line, cells in reversed(rows.items()) if line < first), [])
    rows = {line: cells for line, cells in rows.items() if line >= first}
    longest = max(map(len, rows.values()))
    padded = [cells + [""] * (longest - len(cells)) for cells in rows.values()]
    columns = list(zip(*padded, strict=True))
    header = header[:longest] if all(map(NOTES.fullmatch, header[longest:])) else header
    for name, column in zip(header if len(header) == longest else [], columns, strict=False):
        if not any(column) and all(header) and not NOTES.fullmatch(name):
            raise Refusal(f"the column {name!r} has no values; fill it in or remove it")
    is_named = not any(header[longest:]) and len(header) >= longest
    names = [name for name, column in zip(header, columns, strict=False) if any(column)]
    columns = [column for column in columns if any(column)]
    rows = dict(zip(rows, map(list, zip(*columns, strict=True)), strict=True))
    return names if is_named else [], rows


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

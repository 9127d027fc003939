"""A table as a booktabs `tabular`, for a paper's own `table` and caption."""

import re
from collections.abc import Sequence

from pylatexenc.latexencode import RULE_DICT as BY_CHARACTER
from pylatexenc.latexencode import UnicodeToLatexConversionRule, UnicodeToLatexEncoder

PROSE_LETTERS = 40  # a column with a longer cell is a paragraph
HEADER_LETTERS = 11  # a longer header takes more lines
# These need no package, and keep their shape in LaTeX's default font encoding.
_OWN = {"|": r"\textbar{}", '"': "{''}", "<": r"\textless{}", ">": r"\textgreater{}"}
_OWN |= {"±": r"$\pm$", "µ": r"$\mu$", "[": "{[}", "]": "{]}", "*": "{*}", "`": "{`}"}
_ENCODER = UnicodeToLatexEncoder(
    conversion_rules=[
        UnicodeToLatexConversionRule(BY_CHARACTER, {ord(c): text for c, text in _OWN.items()}),
        "defaults",
    ],
    unknown_char_policy="replace",
    unknown_char_warning=False,
)


def escaped(text: str) -> str:
    """LaTeX that prints `text`, and runs none of it."""
    code = _ENCODER.unicode_to_latex(" ".join(text.split()))
    return re.sub(r"-(?=-)", "-{}", re.sub(r"(?<![^\s(])-(?=\d)", "$-$", code))


def tabular(title: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    kinds = [_alignment(cells) for cells in zip(*rows, strict=True)] or ["l"] * len(columns)
    prose = f"p{{{0.6 / max(1, kinds.count('p')):.2f}\\linewidth}}"
    headers = [*map(_header_lines, columns)]
    height = max(map(len, headers), default=0)
    head = zip(*(lines + [""] * (height - len(lines)) for lines in headers), strict=True)
    lines = [
        f"% {escaped(title)}. It needs \\usepackage{{booktabs}}.",
        r"{\setlength{\tabcolsep}{4pt}%",
        f"\\begin{{tabular}}{{@{{}}{''.join(prose if k == 'p' else k for k in kinds)}@{{}}}}",
        r"\toprule",
        *map(_line, head),
        r"\midrule",
        *map(_line, rows),
        r"\bottomrule",
        r"\end{tabular}}",
    ]
    return "\n".join(lines) + "\n"


def _alignment(cells: Sequence[str]) -> str:
    if max(map(len, cells)) > PROSE_LETTERS:
        return "p"
    return "r" if all(re.match(r"[-+\d]|none$|$", cell) for cell in cells) else "l"


def _header_lines(name: str) -> list[str]:
    """A unit stands under its quantity."""
    words, unit = re.fullmatch(r"(.*?)( \(.*\))?", name, re.S).groups("")  # type: ignore[union-attr]
    lines = [""]
    for word in words.split():
        is_full = lines[-1] and len(lines[-1]) + len(word) >= HEADER_LETTERS
        lines[-1:] = [lines[-1], word] if is_full else [f"{lines[-1]} {word}".strip()]
    return lines + [unit.strip()] * bool(unit)


def _line(cells: Sequence[str]) -> str:
    return " & ".join(map(escaped, cells)) + r" \\"

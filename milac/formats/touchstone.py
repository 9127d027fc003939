"""Touchstone files of versions 1.0 to 2.1, with the port impedances that HFSS adds as comments.

scikit-rf's parser misreads several legal forms in silence, so only its conversions are used.
"""

import math
import re
from array import array
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from milac.formats import foreign, text
from milac.formats.contents import Refusal
from milac.formats.multiport import UNITS_HZ, Multiport

_SUFFIX = re.compile(r"\.(?:[syzgh](\d+|n)p|ts)", re.I)
_OPTIONS = {"unit": "|".join(UNITS_HZ), "kind": "[syzgh]", "format": "db|ma|ri"}
_FULL_OPTION_LINE = "#" + "".join(rf"(?=.*\b({words})\b)" for words in _OPTIONS.values())
_START = re.compile(rf"(\s*!.*\n)*\s*(\[version\]|{_FULL_OPTION_LINE}(?!.*[a-z]{{4}}))", re.I)
_KEYWORDS = {"version", "number of ports", "two port data order", "number of frequencies"}
_KEYWORDS |= {"number of noise frequencies", "reference", "matrix format", "mixed mode order"}
_KEYWORDS |= {"begin information", "end information", "network data", "noise data", "end"}
_NOISE_NUMBERS = 5  # on a line of a two-port's noise data
# Version 1 divides impedances by R, and multiplies admittances: the power of R in each entry.
_OHM_POWERS = {"S": 0, "Z": 1, "Y": -1, "H": np.diag([1, -1]), "G": np.diag([-1, 1])}


@dataclass
class _Sections:
    """A file's lines, sorted by what they say."""

    options: list[str] = field(default_factory=list)
    keywords: dict[str, str] = field(default_factory=dict)
    rows: dict[int, str] = field(default_factory=dict)  # the network data, by line number
    comments: dict[int, str] = field(default_factory=dict)


def starts_as_touchstone(start: str) -> bool:
    return bool(_START.match(start))


def is_touchstone(path: Path, head: bytes) -> bool:
    """By its name, or by its start: a comment, a version or a full option line."""
    start = text.decoded(head)
    return bool(_SUFFIX.fullmatch(path.suffix) or re.match(r"\s*!", start) or _START.match(start))


def read_touchstone(path: Path) -> Multiport:
    stored = path.read_bytes()
    content = text.decoded(stored)
    if (reason := foreign.what_file_is(path, stored[:256])) or not text.is_text(content[:4096]):
        raise Refusal(reason or "it is empty, or not text")
    found = _sections(content)
    keywords, version = found.keywords, found.keywords.get("version", "1.0")
    if not re.fullmatch(r"[12](\.[01]0*)?", version):
        raise Refusal(f"it has [Version] {version}, and only 1.0 to 2.1 are known")
    if (is_first := version[0] == "1") and keywords.keys() - {"version", "end"}:
        raise Refusal("it has keywords of version 2; start it with [Version] 2.0")
    options, stated = _options(found.options[0] if found.options else "")
    kind, (numbers, counts) = options["kind"].upper(), _numbers(found.rows)
    if is_first:
        counts = _without_noise(numbers, counts)
    ports = _ports_of_first(path, counts) if is_first else _count(keywords, "Number of Ports")
    if kind in "GH" and ports != 2:
        raise Refusal(f"{kind} parameters are for two ports, and it has {ports}")
    hertz, matrices = _matrices(found, numbers, counts, ports, options["format"])

    if "reference" in keywords:
        stated = _resistances(keywords["reference"].split(), "[Reference]")
    if len(stated) not in ((ports,) if "reference" in keywords else (0, 1, ports)):
        raise Refusal(f"it gives {len(stated)} reference impedances for {ports} ports")
    ohms = np.broadcast_to(stated or 50.0, (len(hertz), ports))
    noted = _port_impedances(found.comments, ohms) if is_first or kind == "S" else None
    if is_first and kind != "S":
        if noted is not None or (ohms != ohms[0, 0]).any():
            raise Refusal(
                f"its {kind} parameters are normalised, but not to one resistance; export them "
                "in version 2, or as S parameters"
            )
        with np.errstate(invalid="ignore"):
            matrices = matrices * ohms[0, 0] ** _OHM_POWERS[kind]
    remarks = "\n".join(found.comments.values())
    waves = re.search(r"uses the (power|pseudo|traveling) definition", remarks)
    doubts = {
        "it has no option line, so it was read as # GHz S MA R 50": not found.options,
        "its option lines differ, and only the first counts": len({*found.options}) > 1,
        "it lacks its [End], so its last number may be cut short": not is_first
        and "end" not in keywords,
        "its data are not renormalised, and it gives no port impedances, so 50 ohms were taken": (
            "not renormalized" in remarks and not stated and "port impedance" not in remarks
        ),
    }
    return Multiport(
        hertz * UNITS_HZ[options["unit"]],
        matrices,
        kind,
        ohms if noted is None else noted,
        waves[1] if waves else "power" if noted is None else "traveling",  # HFSS's
        _modes(keywords.get("mixed mode order"), kind, ohms if noted is None else noted),
        tuple(doubt for doubt, holds in doubts.items() if holds),
    )


def _sections(content: str) -> _Sections:
    found, keyword = _Sections(), ""
    for number, whole in enumerate(content.lower().split("\n"), 1):
        line, mark, comment = whole.partition("!")
        if not (line := line.strip()):
            found.comments |= {number: comment.strip()} if mark else {}
            continue
        named = re.match(r"\[(.*?)\](.*)", line) if line[0] == "[" else None
        name = " ".join(re.findall("[a-z0-9]+", named[1])) if named else ""
        if keyword == "begin information" and name != "end information":
            continue
        if keyword == "end":
            raise Refusal(f"line {number} follows [End]; keep one network in a file")
        if named:
            if name not in _KEYWORDS or name in found.keywords:
                raise Refusal(f"line {number} has an unknown or repeated keyword, [{named[1]}]")
            keyword, found.keywords[name] = name, named[2].strip()
            found.rows |= {number: named[2]} if name == "network data" and named[2] else {}
        elif line[0] == "#":
            found.options.append(" ".join(line[1:].split()))
        elif keyword in ("reference", "mixed mode order") and _is_short(found.keywords, keyword):
            found.keywords[keyword] += f" {line}"
        elif keyword != "noise data":
            found.rows[number] = line
    if keyword == "begin information":
        raise Refusal("its [Begin Information] has no [End Information]")
    return found


def _is_short(keywords: dict[str, str], name: str) -> bool:
    """Whether a keyword with a value for each port goes on in the next line."""
    return len(keywords[name].split()) < _count(keywords, "Number of Ports")


def _count(keywords: dict[str, str], name: str) -> int:
    value = keywords.get(name.lower(), "")
    if not value.isdecimal() or not int(value):
        raise Refusal(f"it needs [{name}] with a positive whole number, ahead of what that counts")
    return int(value)


def _options(line: str) -> tuple[dict[str, str], list[complex]]:
    """The option line's words, in any order, and the resistances that follow its R."""
    options: dict[str, str] = {}
    values: list[str] | None = None
    for word in re.sub(
        r"\br(?=[\d=])=?|\bohms?\b", lambda m: "r " * (m[0][0] == "r"), line
    ).split():
        role = next((role for role, words in _OPTIONS.items() if re.fullmatch(words, word)), None)
        if role and role not in options:
            options[role] = word
        elif word == "r" and values is None:
            values = []
        elif values is not None and not word[0].isalpha():
            values.append(word)
        else:
            raise Refusal(
                f"its option line has an unknown or repeated {word[:20]!r}; it takes a unit, a "
                "parameter, a format and a resistance, as in # GHz S MA R 50"
            )
    return {"unit": "ghz", "kind": "s", "format": "ma"} | options, _resistances(values or [], "R")


def _resistances(words: list[str], owner: str) -> list[complex]:
    try:
        values = [complex(word.replace("d", "e").replace(",", ".")) for word in words]
    except ValueError:
        values = [0]
    if not all(0 < value.real < math.inf for value in values):
        raise Refusal(f"its {owner} takes positive resistances, not {' '.join(words)[:60]}")
    return values


def _numbers(rows: dict[int, str]) -> tuple[np.ndarray, np.ndarray]:
    """All numbers in a row, and how many each line has."""
    if not rows:
        raise Refusal("it has no network data")
    # Beside decimal points a comma separates numbers, and without any it is the decimal mark.
    marks = str.maketrans("d,", "e " if any("." in line for line in rows.values()) else "e.")
    numbers, counts = array("d"), []
    for number, line in rows.items():
        try:
            numbers.extend(map(float, words := line.translate(marks).split()))
        except ValueError:
            raise Refusal(f"line {number} is not all numbers: {line[:60]!r}") from None
        counts.append(len(words))
    return np.frombuffer(numbers), np.array(counts)


def _without_noise(numbers: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """In version 1, a two-port's noise data start at a frequency that is not above the last."""
    kept = np.trim_zeros(counts - _NOISE_NUMBERS, "b") + _NOISE_NUMBERS
    end, size = kept.sum(), 9
    is_noise = 0 < end < len(numbers) and not end % size and numbers[end] <= numbers[end - size]
    return kept if is_noise else counts


def _ports_of_first(path: Path, counts: np.ndarray) -> int:
    """Version 1 does not state it. The name tells, and so do the lines that hold a frequency."""
    sizes = np.diff([*(np.cumsum(counts) - counts)[counts % 2 == 1], counts.sum()])
    shown = math.isqrt(int(sizes[0]) // 2) if len(sizes) else 0
    shown = shown if (sizes == 2 * shown**2 + 1).all() else 0
    match = _SUFFIX.fullmatch(path.suffix)
    named = int(match[1]) if match and (match[1] or "").isdecimal() else 0
    if named and shown and named != shown:
        raise Refusal(
            f"its name says {named} ports, and its lines hold {shown} x {shown} entries; "
            f"unless it is cut short, name it .s{shown}p"
        )
    if not named and not shown:
        raise Refusal("its lines do not show the number of ports; name it .sNp for N ports")
    return named or shown


def _matrices(
    found: _Sections, numbers: np.ndarray, counts: np.ndarray, ports: int, form: str
) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies in the file's unit, and their matrices [frequencies, ports, ports]."""
    layout = found.keywords.get("matrix format", "full")
    order = found.keywords.get("two port data order", "21_12")
    if layout not in ("full", "lower", "upper") or order not in ("12_21", "21_12"):
        raise Refusal(
            "[Matrix Format] takes Full, Lower or Upper, and [Two-Port Data Order] 12_21 or 21_12"
        )
    size, ends = 1 + ports * (2 * ports if layout == "full" else ports + 1), np.cumsum(counts)
    # A frequency starts a line, so a lost number shows here and shifts nothing.
    expected = np.arange(size, ends[-1] + size, size)
    if len(broken := expected[~np.isin(expected, ends)]):
        line = [*found.rows][np.searchsorted(ends, broken[0] - size, "right")]
        raise Refusal(
            f"the frequency on line {line} does not have the {size - 1} numbers of {ports} ports; "
            "the file is cut short, or has another number of ports"
        )
    table, name = numbers[: ends[-1]].reshape(-1, size), "Number of Frequencies"
    if name.lower() in found.keywords and (count := _count(found.keywords, name)) != len(table):
        raise Refusal(f"it has {len(table)} frequencies, and its [{name}] is {count}")
    if not (np.isfinite(table[:, 0]) & (table[:, 0] >= 0)).all():
        raise Refusal("a frequency is negative or not finite")
    first, second = table[:, 1::2], table[:, 2::2]
    if form == "ma" and (first < 0).any():
        raise Refusal("it has a negative magnitude; if it is DB or RI, say so on its option line")
    with np.errstate(all="ignore"):  # what is not finite is refused where it is used
        sizes = 10 ** (first / 20) if form == "db" else first
        values = first + 1j * second if form == "ri" else sizes * np.exp(1j * second * np.pi / 180)
    if layout == "full":
        matrices = values.reshape(-1, ports, ports)
        return table[:, 0], matrices.swapaxes(1, 2) if (ports, order) == (2, "21_12") else matrices
    rows, columns = (np.tril_indices if layout == "lower" else np.triu_indices)(ports)
    matrices = np.empty((len(table), ports, ports), complex)
    matrices[:, rows, columns] = matrices[:, columns, rows] = values
    return table[:, 0], matrices


def _port_impedances(comments: dict[int, str], stated: np.ndarray) -> np.ndarray | None:
    """HFSS's [frequencies, ports], unless they are the `stated` ones. Words make a mere remark."""
    blocks = []
    for number, comment in comments.items():
        if (named := re.match(r"port\s+impedance(.*)", comment)) and _floats(named[1])[1:]:
            blocks.append(_floats(named[1]))
            while more := _floats(comments.get(number := number + 1, "")):
                blocks[-1] += more
    frequencies, ports = stated.shape
    if all(stated[0, 0] == each for block in blocks for each in (*filter(None, block), *stated[0])):
        return None
    if len(blocks) != frequencies or {*map(len, blocks)} not in ({2 * ports}, {2 * ports**2}):
        raise Refusal(
            "its Port Impedance comments do not give a complex value for each port at each "
            "frequency; export it renormalised to 50 ohms, or remove them if it is"
        )
    noted = np.array(blocks).view(complex)
    if noted.shape[1] > ports:  # of terminals
        whole, noted = noted, noted[:, :: ports + 1]
        if (abs(whole).sum(1) > 1.001 * abs(noted).sum(1)).any():
            raise Refusal("its port impedances couple its ports; export it renormalised to 50 ohms")
    return noted


def _floats(comment: str) -> list[float]:
    try:
        return [float(word) for word in comment.split()]
    except ValueError:
        return []


def _modes(order: str | None, kind: str, ohms: np.ndarray) -> np.ndarray | None:
    """The orthogonal map to the modes' waves: (a_i - a_j) / sqrt(2) for Di,j, and + for Ci,j."""
    if order is None:
        return None
    words, ports = re.sub(r"\s*,\s*", ",", order).split(), ohms.shape[1]
    modes = np.zeros((ports, ports))
    for mode, word in zip(modes, words, strict=False):
        ends = [int(end) - 1 for end in re.findall(r"\d+", word)]
        if re.fullmatch(r"s\d+|[dc]\d+,\d+", word) and min(ends) >= 0 and max(ends) < ports:
            mode[ends] = {"s": 1, "d": (0.5**0.5, -(0.5**0.5)), "c": 0.5**0.5}[word[0]]
            if (ohms[:, ends] != ohms[:, ends[:1]]).any():
                raise Refusal(f"the ports of the mode {word.upper()} differ in their reference")
    if len(words) != ports or kind in "GH" or not np.allclose(modes @ modes.T, np.eye(ports)):
        raise Refusal(
            f"its [Mixed-Mode Order] {order.upper().strip()[:60]} must give each of the {ports} "
            "ports one S mode, or a D and a C mode with another, for S, Y or Z parameters"
        )
    return modes

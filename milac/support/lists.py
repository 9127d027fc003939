"""Lists as people type them: with commas, spaces or semicolons, and with MATLAB's ranges."""

import re
import warnings
from decimal import Decimal
from pathlib import Path

MAX_RANGE = 10_000


def doubt_commas(name: str, text: str) -> None:
    if re.fullmatch(r"\W*\d+,\d+((,\s|\n)\W*\d+,\d+)+\W*", text):  # as in 0,5, 1,5
        warnings.warn(f"{name}: each comma parts two numbers; write 0.5, not 0,5", stacklevel=1)


def is_path(text: str) -> bool:
    try:
        return bool(text) and Path(text).expanduser().exists()
    except (OSError, RuntimeError):  # too long a name, or an unknown user's home
        return False


def listed_words(text: str) -> list[str]:
    """Names or paths. A path may have spaces of its own, and end in :FUNCTION."""

    def exists(word: str) -> bool:
        return is_path(word) or is_path(word.rpartition(":")[0])

    words = []
    for item in filter(None, map(str.strip, text.split(","))):
        pieces = [item] if exists(item) else item.split(";")
        for piece in filter(None, map(str.strip, pieces)):
            parts = piece.split()
            is_lost_path = re.search(r"[./\\]", piece) and not any(map(exists, parts))
            words += [piece] if exists(piece) or is_lost_path else parts
    return words


def listed_numbers(name: str, text: str) -> list[float]:
    """Numbers and ranges START:STOP or START:STEP:STOP, which include STOP as MATLAB's do."""

    def refusal(reason: str) -> ValueError:
        return ValueError(
            f"{name} has {text.strip()!r}, {reason}; use commas between plain numbers, as in "
            "0,2.5,10"
        )

    doubt_commas(name, text)
    bare = text.replace("\N{MINUS SIGN}", "-").strip().rstrip(";,")
    if bare[:1] + bare[-1:] in ("[]", "()", "{}"):
        bare = bare[1:-1]
    bare = re.sub(r"\s+", " ", re.sub(r"\s*([,;:])\s*", r"\1", bare.strip()))
    if len(set(bare) & set(",; ")) > 1:
        raise refusal("which mixes separators, or has decimal commas")
    if re.search(r" 0\d\d|:\d+,\d+:", bare):
        raise refusal("where a separator may be part of a number")
    numbers = []
    for item in filter(None, re.split("[,; ]", bare)):
        try:
            values = _range(item) if ":" in item else [float(item)]
        except (ValueError, ArithmeticError):
            raise refusal(f"where {item!r} is no number") from None
        if ":" in item and len(values) < 2:  # Python's 0:30:10 would be a lone 0
            raise refusal(f"where {item} is no range START:STEP:STOP of 2 to {MAX_RANGE:,} values")
        numbers += values
    return numbers


def _range(item: str) -> list[float]:
    """Empty if it is too long. In decimals, so that 0:0.1:0.3 ends on 0.3."""
    start, *steps, stop = map(Decimal, item.split(":"))
    (step,) = steps or [Decimal(1)]
    count = (stop - start) / step + 1 if step else 0
    return [float(start + n * step) for n in range(int(count))] if 0 < count <= MAX_RANGE else []

"""Which of a file's arrays holds the channels. Where several could, the user is asked."""

import re
from typing import NamedTuple

import numpy as np

from milac.formats.contents import Entries, Node, Numbers, Refusal, Unread, entries, find, loaded

MOST_LISTED = 20
_PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))


class StoredArray(NamedTuple):
    array: np.ndarray
    name: str = ""  # empty where the file is one array
    from_matlab: bool = False
    stacked: int = 0  # how many leading axes run over cells or list items
    doubts: tuple[str, ...] = ()  # to warn of
    axes: str = ""  # as --axes would name them, where the file does


def choose(contents: Node, variable: str | None, imaginary: str | None) -> StoredArray:
    doubts: list[str] = []
    if variable is None:
        found = _dense_first(entries(contents))
        if not found and (others := entries(contents, everything=True)):
            raise Refusal(f"it holds other values, not real or complex arrays: {listing(others)}")
        variable, imaginary = _only_candidate(found, imaginary)
        real = found[variable]
        doubts = [
            f"{name} was not read: it is {entry.what}"
            for name, entry in found.items()
            if isinstance(entry, Unread)
        ]
    else:
        real = _named(contents, "--variable", variable)
    array, name = loaded(real, variable), variable
    if imaginary is not None:
        if imaginary == variable:
            raise Refusal(f"--variable and --imaginary both name {variable}")
        other = loaded(_named(contents, "--imaginary", imaginary), imaginary)
        if np.iscomplexobj(array) or np.iscomplexobj(other):
            raise Refusal(
                f"--imaginary joins two real arrays, but {variable} or {imaginary} is complex"
            )
        if array.shape != other.shape:
            raise Refusal(
                f"--imaginary {imaginary} has the shape {list(other.shape)}, "
                f"but {variable} has {list(array.shape)}"
            )
        array, name = array + 1j * other, f"{variable} + j {imaginary}"
    assert isinstance(real, Numbers)  # `loaded` refuses the rest
    return StoredArray(array, name, real.from_matlab, real.stacked, tuple(doubts), real.axes)


def _dense_first(found: Entries) -> Entries:
    """A sparse matrix is picked unasked only where there is no other."""
    matrices = {n: e for n, e in found.items() if isinstance(e, Numbers) and e.is_matrix}
    if all(entry.is_sparse for entry in matrices.values()):
        return found
    passed_over = Unread("a sparse matrix, which --variable can name", is_container=False)
    return found | {name: passed_over for name, entry in matrices.items() if entry.is_sparse}


def _only_candidate(found: Entries, imaginary: str | None) -> tuple[str, str | None]:
    """The names of the channels and of their imaginary part."""
    if len(found) == 1:
        return next(iter(found)), imaginary
    arrays = {n: e for n, e in found.items() if isinstance(e, Numbers) and n != imaginary}
    # Scalars and vectors saved beside the channels cannot be mistaken for them.
    candidates = [name for name, entry in arrays.items() if entry.is_matrix] or list(arrays)
    pairs = [
        (real, other)
        for real in candidates
        for other in imaginary_names(real)
        if other in arrays and arrays[other].shape == arrays[real].shape
    ]
    if not any(isinstance(entry, Unread) and entry.is_container for entry in found.values()):
        if len(candidates) == 1:
            return candidates[0], imaginary
        # Hr and Hi may as well be two links, so single letters are only suggested.
        is_pair = len(candidates) == 2 and pairs and imaginary is None
        if is_pair and re.search("real|(?<![a-z])re(?![a-z])", pairs[0][0], re.I):
            return pairs[0]
    advice = "name the channels with --variable"
    if pairs:
        advice += " (for two parts of one array: --variable {} --imaginary {})".format(*pairs[0])
    elif len({arrays[name].shape for name in candidates}) < len(candidates):
        advice += ", and their imaginary part with --imaginary if it is kept apart"
    raise Refusal(f"{advice}; its numeric arrays are: {listing(found)}")


def imaginary_names(name: str) -> list[str]:
    """What the imaginary part might be called if `name` were the real part."""
    return [
        name[: match.start()] + case(imaginary) + name[match.end() :]
        for real, imaginary in _PART_NAMES
        for case in (str.lower, str.title, str.upper)
        for match in re.finditer(case(real), name)
    ]


def _named(contents: Node, flag: str, name: str) -> Numbers | Unread:
    inside = entries(find(contents, name.lstrip("/")) or find(contents, name))
    if "" in inside:
        return inside[""]
    if inside:
        fields = {f"{name}.{field}": entry for field, entry in inside.items()}
        raise Refusal(f"{flag} {name} is a struct or group; name one of: {listing(fields)}")
    raise Refusal(f"{flag} {name} is not among its numeric arrays: {listing(entries(contents))}")


def listing(found: Entries) -> str:
    def shown(name: str, entry: Numbers | Unread) -> str:
        if isinstance(entry, Unread):
            return f"{name} (not read: {entry.what})"
        origin = " (stacked from a cell or list)" if entry.stacked else ""
        return f"{name or 'one without a name'} {list(entry.shape)}{origin}"

    ranked = sorted(
        found.items(), key=lambda pair: isinstance(pair[1], Numbers) and not pair[1].is_matrix
    )
    rest = f" and {len(found) - MOST_LISTED} more" if len(found) > MOST_LISTED else ""
    return ", ".join(shown(*pair) for pair in ranked[:MOST_LISTED]) + rest or "none"

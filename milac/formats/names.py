"""Arrays that are asked for by name, among the names that people give them."""

import difflib
import re
from collections.abc import Sequence

from milac.formats.contents import Entries, Refusal


def plain(name: str) -> str:
    """Without case and separators: minRates, Min rates and min_rates are one name."""
    return re.sub(r"[\W_]", "", name.lower())


def resembles(name: str, wanted: str) -> bool:
    """Whether `name` is `wanted`, its singular, a longer form of it, or a slip for it."""
    name, wanted = plain(name), plain(wanted)
    stem = re.sub("(ie)?s$", "", wanted)
    return stem in name or difflib.SequenceMatcher(None, name, wanted).ratio() >= 0.8


def located(found: Entries, wanted: Sequence[str]) -> dict[str, str]:
    """The stored name of each of `wanted` that is there, at the top or in a struct or group."""
    places = {}
    for name in wanted:
        alike = [stored for stored in found if plain(stored.rpartition(".")[2]) == plain(name)]
        if name in found:
            places[name] = name
        elif len(alike) > 1:
            raise Refusal(f"{' and '.join(alike)} could each be {name}; keep one")
        elif alike:
            places[name] = alike[0]
    return places

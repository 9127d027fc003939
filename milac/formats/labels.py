"""Columns that say which sample, subcarrier, user or antenna a row of a table belongs to."""

import re

import numpy as np

from milac.formats.contents import Refusal
from milac.formats.names import plain
from milac.formats.text import Rows, count_numbers

# In the order of H's axes.
_AXES = {
    "samples": "s(?!nr)|sample|reali[sz]ation|snapshot|drop|draw|trial|batch|run|slot|frame|time|t",
    "subcarriers": "subcarrier|carrier|tone|sc|freq|frequency",
    "users": "k|user|ue|rx|receiver",
    "antennas": "n|antenna|ant|element|txantenna",
}
_STATIONS = "cell|bs|station|basestation|site|sector|tx|transmitter|gnb|ap"
_ENDING = "(s|id|idx|index|no|nr|num|number)?"


def label_columns(header: list[str], rows: Rows, with_stations: bool = False) -> dict[str, int]:
    """The column of each axis that the header names, in the order of H's axes.

    `with_stations`, a column of base stations is the axis "cells" if rows repeat without it.
    """
    found = {}
    for axis, words in (_AXES | {"cells": _STATIONS}).items():
        named = [
            column
            for column, name in enumerate(header)
            if re.fullmatch(f"({words}){_ENDING}", plain(name))
            and not any(re.search(r"\d[ij]$", cells[column]) for cells in rows.values())
        ]
        if len(named) == 1:
            found[axis] = named[0]
    station = found.pop("cells", None)
    if with_stations and station is not None and "users" in found:
        distinct = {tuple(cells[column] for column in found.values()) for cells in rows.values()}
        return {"cells": station} | found if len(distinct) < len(rows) else found
    return found


def grid(header: list[str], rows: Rows, labels: dict[str, int]) -> np.ndarray:
    """The rows' places, with an axis for each label, and a last for the rows that share theirs.

    Numbers are put in order, and names stay in theirs. Each sample may have other users.
    """
    codes = np.stack([_ranks([cells[c] for cells in rows.values()]) for c in labels.values()], 1)
    shape: list[int] = []
    for depth, axis in enumerate(labels):
        groups = np.unique(codes[:, : depth + 1], axis=0)
        counts = np.unique(groups[:, :depth], axis=0, return_counts=True)[1]
        is_whole = axis == "users" or counts[0] == codes[:, depth].max() + 1
        shape.append(counts[0] if is_whole and np.ptp(counts) == 0 else 0)
    sharing = np.unique(codes, axis=0, return_counts=True)[1]
    if 0 in shape or np.ptp(sharing) or (sharing[0] > 1 and "users" in labels):
        raise Refusal(
            f"its labels ({', '.join(header[column] for column in labels.values())}) leave out or "
            "repeat a row; give one row for each user of each sample, in columns named sample "
            "and user"
        )
    return np.lexsort(codes.T[::-1]).reshape(*shape, -1)


def _ranks(cells: list[str]) -> np.ndarray:
    if count_numbers(cells) == len(cells):
        values = [complex(re.sub("[iI]$", "j", cell.replace(",", "."))).real for cell in cells]
        return np.unique(values, return_inverse=True)[1]
    ranks = {cell: rank for rank, cell in enumerate(dict.fromkeys(cells))}
    return np.array([ranks[cell] for cell in cells])

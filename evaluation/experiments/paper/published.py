"""The paper's own figures, to set beside ours."""

from functools import cache
from pathlib import Path
from typing import Any

import yaml

# The architecture whose published curve a method repeats.
COUNTERPARTS = {
    "dinkelbach": "milac",
    "digital": "digital",
    "hybrid-fc": "hybrid-fc",
    "hybrid-sc": "hybrid-sc",
}


@cache
def published() -> dict[str, Any]:
    return dict(yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text()))


def published_point(sweep: str, value: float, method: str) -> dict[str, float]:
    """`paper_ee_mbit_per_j` and `paper_se_bit_per_hz`, as far as the paper plots them."""
    curves, architecture = published()["sweeps"][sweep], COUNTERPARTS.get(method)
    index = curves["values"].index(value)
    return {
        f"paper_{measure}": curves[measure][architecture][index]
        for measure in ("ee_mbit_per_j", "se_bit_per_hz")
        if architecture in curves[measure]
    }

"""What the first release wrote. Only scripts/freeze_release.py changes these files."""

import json
from pathlib import Path

RELEASED = Path(__file__).parent / "released"


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))

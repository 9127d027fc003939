"""Head-to-head runs, sweeps, timing and the report."""

import milac.support.needs_data  # noqa: F401
from milac.support.moved import moved_names

__getattr__ = moved_names(__name__)

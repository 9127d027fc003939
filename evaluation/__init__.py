"""Head-to-head runs, sweeps, timing and the report."""

import milac.support.needs_data  # noqa: F401

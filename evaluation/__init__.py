"""Head-to-head runs, sweeps, timing and the report."""

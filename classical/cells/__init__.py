"""Several cells: the stations' rounds of prices, the centralised solver, and the baselines."""

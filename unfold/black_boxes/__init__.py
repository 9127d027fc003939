"""Generic networks that map a channel straight to a design: the baselines of unfolding."""

"""The compiled twin of `General`, for varactors on a lumped network or on a crossbar."""

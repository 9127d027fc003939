"""Solvers for networks of parts."""

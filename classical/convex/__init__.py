"""Solvers that run convex programs."""

"""Tuning a board by the general solver, and calibrating it."""

"""Tuning a board by the general solver."""

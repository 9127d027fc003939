"""Numba copies of the steps in `classical`, with one problem in each vector lane."""

"""Compiled twins of the layers, and the calls that run them."""

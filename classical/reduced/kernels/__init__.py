"""Compiled twins of `classical.reduced`, with one problem in each vector lane."""

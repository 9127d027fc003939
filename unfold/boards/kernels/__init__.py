"""The compiled twin of a board's learned start."""

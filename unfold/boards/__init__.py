"""The layers for a board: their learned start."""

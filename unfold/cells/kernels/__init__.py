"""The compiled twins of a station's steps in `classical.cells`."""

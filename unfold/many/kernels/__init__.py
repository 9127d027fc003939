"""Compiled twins of `unfold.many`, on planar matrices that hold only the users still on."""

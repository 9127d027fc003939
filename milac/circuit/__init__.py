"""Networks of admittances: their physics and their synthesis."""

from milac.support.moved import moved_names

__getattr__ = moved_names(__name__)

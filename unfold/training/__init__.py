"""Training with Lightning: data, losses and the run."""

from milac.support.moved import moved_names

__getattr__ = moved_names(__name__)

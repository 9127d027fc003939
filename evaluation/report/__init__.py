"""What an evaluation writes: statistics, figures, designs and the page."""

from milac.support.moved import moved_names

__getattr__ = moved_names(__name__)

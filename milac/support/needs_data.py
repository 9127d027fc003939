"""Import this before `data`, to fail with the cause if another module has taken that name."""

from milac.support.shadowing import data_clash

if clash := data_clash():
    raise ImportError(clash, name="data")

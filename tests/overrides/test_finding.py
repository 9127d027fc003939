"""Which members a subclass replaces."""

from dataclasses import dataclass

import pytest

from milac import Milac, Varactor
from milac.support.overrides import overridden, refuse_overrides


class Leaky:
    def admittance(self, capacitance, frequency_hz):
        return super().admittance(capacitance, frequency_hz) + 2e-3


@dataclass(frozen=True, kw_only=True)
class Mine(Leaky, Varactor):
    ohms: float = 2.0
    grade: int = 1

    @property
    def law(self):
        return super().law

    def helper(self):
        return self.grade


def test_methods_and_properties_count_and_fields_and_additions_do_not():
    assert overridden(Mine) == overridden(Mine()) == ["admittance", "law"]
    assert overridden(Varactor(ohms=3)) == []


def test_a_method_that_is_set_on_one_object_counts():
    own = Milac("own")
    own.chains = lambda *_: 7
    assert overridden(own) == ["chains"]


def test_a_refusal_names_the_class_and_the_members():
    refuse_overrides(Mine(), "which is fine", but=("admittance", "law"))
    with pytest.raises(ValueError, match="^Mine replaces law, which SPICE cannot hold$"):
        refuse_overrides(Mine(), "which SPICE cannot hold", but=("admittance",))

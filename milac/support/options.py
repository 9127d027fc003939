"""Settings as frozen dataclasses: one declaration gives the default, the help and the check."""

import dataclasses
import math
import numbers
import types
import typing
from functools import cache
from typing import Any, Literal, NamedTuple

MAX_MAGNITUDE = 1e15


def option(
    default: Any,
    help: str,
    *,
    low: float | None = None,
    high: float | None = None,
    above: float | None = None,
    may_be_bare: bool = False,
    formerly: Any = None,
    repeats: bool = False,
) -> Any:
    """A dataclass field whose value lies in [low, high] and over `above`.

    A flag that `may_be_bare` needs no value, and then has an empty one. `formerly` is the value
    that runs had before the setting existed, where that is not the default. A flag that
    `repeats` gives a list, which the command must reread.
    """
    limits = {"low": low, "high": high, "above": above, "may_be_bare": may_be_bare}
    metadata = {"help": help, "formerly": formerly, "repeats": repeats, **limits}
    return dataclasses.field(default=default, metadata=metadata)


class Kind(NamedTuple):
    """What a field's annotation allows."""

    scalar: type
    optional: bool
    many: bool
    choices: tuple[str, ...]


def kinds(settings_class: Any) -> dict[str, Kind]:
    """By field name."""
    return dict(_kinds(settings_class))


@cache
def _kinds(settings_class: Any) -> dict[str, Kind]:
    found = {}
    for name, hint in typing.get_type_hints(settings_class).items():
        optional = typing.get_origin(hint) in (types.UnionType, typing.Union)
        hint = typing.get_args(hint)[0] if optional else hint
        many = typing.get_origin(hint) is tuple
        hint = typing.get_args(hint)[0] if many else hint
        choices = typing.get_args(hint) if typing.get_origin(hint) is Literal else ()
        found[name] = Kind(str if choices else hint, optional, many, choices)
    return found


def check_fields(settings: Any) -> None:
    """Check each field against its annotation and limits, and store it as a plain Python value."""
    known = kinds(type(settings))
    for field in dataclasses.fields(settings):
        kind, value = known[field.name], getattr(settings, field.name)
        if value is field.default and getattr(type(settings), field.name) is not value:
            _check_default(type(settings), field)
        if value is None and kind.optional:
            continue
        if kind.many:
            values = value if isinstance(value, list | tuple) else [value]
            value = tuple(_checked(field, kind, item) for item in values)
        else:
            value = _checked(field, kind, value)
        object.__setattr__(settings, field.name, value)


def _check_default(kind: type, field: dataclasses.Field[Any]) -> None:
    """The inherited constructor would overwrite a subclass's plain attribute."""
    own = getattr(kind, field.name)
    if not isinstance(own, types.MemberDescriptorType) and own != field.default:
        raise ValueError(
            f"{kind.__name__}.{field.name} would be ignored: declare it as a field, with its type "
            "and under @dataclass(frozen=True, kw_only=True), or pass it to the constructor"
        )


def _checked(field: dataclasses.Field[Any], kind: Kind, value: Any) -> Any:
    def refuse(rule: str) -> ValueError:
        return ValueError(f"{field.name} must be {rule}, not {value!r}")

    if getattr(value, "ndim", None) == 0:  # a NumPy or torch scalar
        value = value.item()
    if kind.choices and value not in kind.choices:
        raise refuse("one of " + ", ".join(kind.choices))
    if kind.scalar is str and hasattr(value, "__fspath__"):
        return str(value)
    if kind.scalar not in (int, float):
        if not isinstance(value, kind.scalar):
            raise refuse("true or false" if kind.scalar is bool else "text")
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise refuse("a whole number" if kind.scalar is int else "a number")
    if not abs(value) <= MAX_MAGNITUDE:  # type: ignore[operator]
        raise refuse(f"finite and at most {MAX_MAGNITUDE:g} in size")
    if kind.scalar is int and value != math.floor(value):
        raise refuse("a whole number")
    low, high, above = (field.metadata.get(limit) for limit in ("low", "high", "above"))
    if low is not None and value < low:
        raise refuse(f"at least {low:,}")
    if high is not None and value > high:
        raise refuse(f"at most {high:,}")
    if above is not None and value <= above:
        raise refuse(f"above {above:,}")
    return math.floor(value) if kind.scalar is int else float(value)

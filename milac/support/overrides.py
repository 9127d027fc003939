"""What a user's subclass replaces, so that each solver can honour it or refuse it by name."""

import copy
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, cached_property, lru_cache, wraps
from inspect import getattr_static
from typing import Any, TypeVar, cast

PACKAGES = ("milac", "classical", "unfold", "data", "evaluation")
_Settings = TypeVar("_Settings")
_Function = TypeVar("_Function", bound=Callable[..., Any])


def is_ours(definition: Any) -> bool:
    """Whether this class or function is the project's."""
    return str(getattr(definition, "__module__", "")).partition(".")[0] in PACKAGES


def derives_from_ours(kind: type) -> bool:
    """Whether it is a user's subclass of one of the project's classes."""
    return not is_ours(kind) and any(map(is_ours, kind.__mro__))


_is_our_class: Callable[[type], bool] = cache(is_ours)


@cache
def members(kind: type) -> tuple[str, ...]:
    """The methods, properties and constants that the project gives `kind`, without its fields."""
    names = {name for base in kind.__mro__ if is_ours(base) for name in vars(base)}
    names -= {*getattr(kind, "__dataclass_fields__", ()), "_abc_impl", "_written", "is_patched"}
    return tuple(sorted(name for name in names if not name.startswith("__")))


def overridden(thing: Any) -> list[str]:
    """The `members` that a class replaces, or an object's class, with the methods set on it."""
    kind, own = (thing, {}) if isinstance(thing, type) else (type(thing), vars(thing))
    stock = next(filter(is_ours, kind.__mro__))
    return [
        name
        for name in members(stock)
        if (name in own and callable(getattr(stock, name)))
        or (kind is not stock and getattr_static(kind, name) is not getattr_static(stock, name))
    ]


def refuse_overrides(thing: Any, why: str, but: Collection[str] = ()) -> None:
    """Raise if `thing` replaces any member `but` these. `why` ends the sentence."""
    if names := [name for name in overridden(thing) if name not in but]:
        owner = (thing if isinstance(thing, type) else type(thing)).__name__
        raise ValueError(f"{owner} replaces {', '.join(names)}, {why}")


def cached_for_ours(function: _Function) -> _Function:
    """`lru_cache`, unless the first argument is of a user's class, which may hold more than it
    compares."""
    cached = lru_cache(maxsize=256, typed=True)(function)
    last: tuple[Any, ...] = None, None, None  # spares a slot's call the hash of a whole system

    @wraps(function)
    def call(first: Any, *rest: Any) -> Any:
        nonlocal last
        if (known := last)[0] is first and known[1] == rest:
            return known[2]
        if not _is_our_class(type(first)):
            return function(first, *rest)
        last = known = first, rest, cached(first, *rest)
        return known[2]

    return cast(_Function, call)


def with_fields(settings: _Settings, **changes: Any) -> _Settings:
    """`dataclasses.replace`, which also keeps what a user's own `__init__` has set."""
    if is_ours(kind := type(settings)):
        return replace(settings, **changes)  # type: ignore[type-var]
    twin: Any = copy.copy(settings)
    for name in [n for n in vars(twin) if isinstance(getattr(kind, n, None), cached_property)]:
        del vars(twin)[name]
    vars(twin).update(changes)
    twin.__post_init__()
    return cast(_Settings, twin)

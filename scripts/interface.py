"""Names, signatures and flags as JSON values, so that two releases can be compared."""

import argparse
import dataclasses
import importlib
import inspect
from typing import Any
from unittest import mock

PACKAGES = ("milac", "data", "classical", "unfold", "evaluation", "benchmarks")
COMMANDS = ("train", "evaluate")
PUBLIC_DUNDERS = ("__getitem__", "__len__", "__iter__")


def resolve(address: str) -> Any:
    """The object at `module:name`."""
    module, name = address.split(":")
    return getattr(importlib.import_module(module), name)


def shown(value: Any) -> str:
    """A default as text. Settings show only what was set, so a new field changes nothing."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        changed = [
            f"{field.name}={getattr(value, field.name)!r}"
            for field in dataclasses.fields(value)
            if getattr(value, field.name) != field.default
        ]
        return f"{type(value).__name__}({', '.join(changed)})"
    return str(value.__name__) if callable(value) else repr(value)


def parameters(function: Any) -> dict[str, list[str]]:
    """By name and in order: the kind, and the default if there is one."""
    return {
        name: [each.kind.name] + ([] if each.default is each.empty else [shown(each.default)])
        for name, each in inspect.signature(function).parameters.items()
    }


def members(owner: type) -> dict[str, dict[str, list[str]] | None]:
    """The project's own public methods with their parameters, and other attributes with None."""
    names = {
        name
        for base in owner.__mro__
        if base.__module__.split(".")[0] in PACKAGES
        for name in vars(base)
        if not name.startswith("_") or name in PUBLIC_DUNDERS
    } - set(fields(owner))
    found = {name: getattr(owner, name) for name in sorted(names)}
    methods = {name for name, each in found.items() if inspect.isroutine(each) and callable(each)}
    return {name: parameters(each) if name in methods else None for name, each in found.items()}


def fields(owner: Any) -> list[str]:
    return [f.name for f in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []


class _CaughtParser(Exception):
    pass


def flags(command: str) -> dict[str, dict[str, Any]]:
    """Each flag of a command: whether it takes a value or many, its choices and its default."""

    def catch(parser: argparse.ArgumentParser, *_: Any) -> None:
        raise _CaughtParser(parser)

    module = importlib.import_module(command)
    defaults = {
        field.name: shown(field.default)
        for group in module.GROUPS.values()
        for field in dataclasses.fields(group)
    }
    try:
        with mock.patch.object(argparse.ArgumentParser, "parse_known_args", catch):
            module.main([])
    except _CaughtParser as caught:
        return {
            flag: {
                "takes_value": action.nargs != 0,
                "repeats": isinstance(action, argparse._AppendAction),
                "choices": action.metavar.split("|") if "|" in (action.metavar or "") else [],
                "default": defaults.get(action.dest),
            }
            for action in caught.args[0]._actions
            for flag in action.option_strings
        }
    raise RuntimeError(f"{command} did not parse its arguments")

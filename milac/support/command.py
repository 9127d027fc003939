"""The command line: settings from flags and YAML, and errors as one line."""

import argparse
import codecs
import dataclasses
import difflib
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

import yaml

from milac.support.lists import doubt_commas, listed_numbers, listed_words
from milac.support.options import Kind, kinds
from milac.support.signals import Stopped, stopping_on_signals
from milac.support.storage import check_version
from milac.support.subcommands import Subcommand, Subcommands

SETTINGS_FORMAT = 1
MAX_SETTINGS_BYTES = 1 << 20
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"
_BOOLEANS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if re.match(r"unrecognized arguments: (?!--)", message):
            message += "; a list takes commas and no spaces, as in 0,10,20"
        elif message.endswith("expected one argument"):
            message += "; join a value that starts with a minus to its flag with ="
        raise ValueError(f"{message} (see --help)")


class _Last(argparse.Action):
    """A flag that takes one value says so when it gets another."""

    def __call__(self, _: Any, found: Any, value: Any, option_string: str | None = None) -> None:
        if getattr(found, self.dest, value) != value:
            say(f"warning: {option_string} is given more than once, and only {value} is used")
        setattr(found, self.dest, value)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def suggestion(name: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(name, known, n=1)
    return f"; did you mean {close[0]}?" if close else ""


def parse_value(name: str, kind: Kind, raw: Any) -> Any:
    """A setting from the text of a flag or of a YAML value. Limits are checked later."""
    if isinstance(raw, bool | tuple):  # a tuple has been split already
        return raw
    if isinstance(raw, str) and not raw.strip():  # an unset shell variable must not pick a default
        raise ValueError(f"{name} has no value; give one, or leave the setting out")
    if isinstance(raw, str) and kind.optional and raw.strip().lower() in ("null", "~"):
        return None
    if kind.many:
        items = raw if isinstance(raw, list) else [raw]
        if all(isinstance(item, str) for item in items):
            if kind.scalar is str and "=" in "".join(items):
                return _assignments(items) if name == "sweep" else tuple(map(str.strip, items))
            return tuple(parse_list(name, kind, ",".join(items)))
    if not isinstance(raw, str):
        raise ValueError(f"{name} takes one value, not {raw!r}")
    text = raw.strip()
    if kind.scalar is bool:
        return _BOOLEANS.get(text.lower(), text)
    if kind.scalar is str:
        return text.lower() if kind.choices else text
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        is_list = re.search(r"\d[\s,;:]+-?\d", text)
        advice = f"; to evaluate several, use commas in --sweep {name}=0,10,20" if is_list else ""
        raise ValueError(
            f"{name} must be a plain number such as 2.5, not {raw!r}{advice}"
        ) from None


def parse_list(name: str, kind: Kind, text: str) -> list[Any]:
    """Several values of one setting, from one text."""
    if kind.scalar in (int, float):
        return listed_numbers(name, text)
    single = kind._replace(optional=False, many=False)
    return [parse_value(name, single, word) for word in listed_words(text)]


def _assignments(items: list[str]) -> tuple[str, ...]:
    """Each NAME=V1,V2 is one item, though YAML's [NAME=V1,V2] splits it at its commas."""
    joined: list[str] = []
    for item in map(str.strip, items):
        joined.append(item if "=" in item or not joined else f"{joined.pop()},{item}")
    return tuple(joined)


def _decoded(content: bytes) -> tuple[str, bool]:
    """The text, and whether all of it could be read. The rest is marked: it may be a comment."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    encoding = "utf-16" if is_wide else "utf-8-sig"
    try:
        text, is_whole = content.decode(encoding), True
    except UnicodeDecodeError:
        # Another encoding's bytes can spell a control code or a line break by chance.
        text = re.sub("[\x80-\x9f\u2028\u2029]", _UNREADABLE, content.decode(encoding, "replace"))
        is_whole = False
    return text.replace("\N{NO-BREAK SPACE}", " "), is_whole


def read_settings(path: Path) -> dict[str, Any]:
    """The `name: value` pairs of a YAML file, with each value left as text."""
    if not path.is_file():
        raise ValueError(f"the settings file {path} does not exist")
    if path.stat().st_size > MAX_SETTINGS_BYTES:
        raise ValueError(f"{path} is above the limit of 1 MB for a settings file")
    text, is_whole = _decoded(path.read_bytes())
    try:
        # Plain YAML would read 1e-3 as text, 010 as eight, and keep the last of two equal keys.
        root = yaml.compose(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        kind = "valid YAML" if is_whole else "valid YAML in UTF-8"
        raise ValueError(f"{path} is not {kind}: {error}") from None
    if not isinstance(root, yaml.MappingNode):
        raise ValueError(f"{path} must hold lines of the form `name: value`")
    found: dict[str, Any] = {}
    for key, node in root.value:
        where = f"{path}, line {key.start_mark.line + 1}"
        leaves = node.value if isinstance(node, yaml.SequenceNode) else [node]
        if not all(isinstance(leaf, yaml.ScalarNode) for leaf in (key, *leaves)):
            raise ValueError(f"{where}: settings are not nested; write `name: value`")
        if not is_whole and any(_UNREADABLE in leaf.value for leaf in (key, *leaves)):
            raise ValueError(f"{where}: this is not UTF-8 text; save it as UTF-8")
        doubt_commas(where, text[node.start_mark.index : node.end_mark.index])
        name = key.value.strip().lower().replace("-", "_")
        if name in found:
            raise ValueError(f"{where}: {name} is set twice")
        found[name] = [leaf.value for leaf in leaves] if leaves is node.value else node.value
    version = str(found.pop("format_version", SETTINGS_FORMAT))
    check_version(path, int(version) if version.isdigit() else version, SETTINGS_FORMAT)
    return found


def parse_settings(
    description: str,
    groups: Mapping[str, type],
    arguments: Sequence[str] | None,
    defaults: Callable[[dict[str, Any]], dict[str, Any]] | None = None,
    reread: Callable[[dict[str, Any]], dict[str, Any]] | None = None,
    subcommands: Subcommands | None = None,
) -> list[Any]:
    """One instance of each settings class in `groups`. Flags override the --config file.

    `defaults` gives those that depend on the settings that are given, and `reread` may change
    what was typed, before it is parsed.
    """
    words = [*(sys.argv[1:] if arguments is None else arguments)]
    parser = _parser(description, groups)
    command = _subcommand(words, parser, subcommands) if subcommands else None
    given = vars(parser.parse_args(words))
    if command and subcommands:
        _refuse_foreign(given, command, subcommands)
    known = {name: kind for group in groups.values() for name, kind in kinds(group).items()}
    if config := given.pop("config", None):
        stored = read_settings(Path(config).expanduser())
        for name in stored:
            if name not in known:
                raise ValueError(f"{config}: unknown setting {name!r}{suggestion(name, [*known])}")
        given = stored | given
    if command:
        given = _with_preset(given, command, groups)
    given = reread(given) if reread else given
    values = {name: parse_value(name, known[name], raw) for name, raw in given.items()}
    values = (defaults(values) if defaults else {}) | values
    return [
        group(**{name: values[name] for name in kinds(group) if name in values})
        for group in groups.values()
    ]


def _parser(description: str, groups: Mapping[str, type]) -> _Parser:
    parser = _Parser(
        description=description, argument_default=argparse.SUPPRESS, allow_abbrev=False
    )
    parser.add_argument("--help-all", action="help", help="list every flag")
    parser.add_argument(
        "--config", metavar="FILE", action=_Last, help="YAML file with any settings"
    )
    for title, settings_class in groups.items():
        group = parser.add_argument_group(title)
        for field in dataclasses.fields(settings_class):
            group.add_argument(flag(field.name), **_flag_form(field, kinds(settings_class)))
    return parser


def _subcommand(words: list[str], parser: _Parser, subcommands: Subcommands) -> Subcommand | None:
    """Take it off `words`, and give its argument the flag. It answers --help."""
    name = words.pop(0) if words and not words[0].startswith("-") else None
    if name is not None and name not in subcommands.each:
        known = [*subcommands.each]
        raise ValueError(f"{name!r} is not one of {', '.join(known)}{suggestion(name, known)}")
    if {"-h", "--help"} & {*words}:
        forms = {
            a.dest: (f"{flag(a.dest)} {a.metavar or ''}".strip(), (a.help or "").replace("%%", "%"))
            for a in parser._actions
        }
        print(subcommands.help(parser.prog, parser.description or "", name, forms))
        parser.exit()
    command = subcommands.each[name] if name else None
    if command and command.argument:
        count = next((n for n, word in enumerate(words) if word.startswith("-")), len(words))
        words[:count] = [f"{flag(command.argument)}={word}" for word in words[:count]]
    return command


def _refuse_foreign(given: Iterable[str], command: Subcommand, subcommands: Subcommands) -> None:
    for name in given:
        if name not in command.flags and (owners := subcommands.owners(name)):
            raise ValueError(
                f"{flag(name)} belongs to the command {' or '.join(owners)}; to combine them, "
                "give their flags without a command"
            )


def _with_preset(
    given: dict[str, Any], command: Subcommand, groups: Mapping[str, type]
) -> dict[str, Any]:
    """A saved file lists every setting, so one at its default counts as not given."""

    def is_unset(name: str) -> bool:
        group = next(group for group in groups.values() if name in kinds(group))
        default = getattr(group, name)
        return name not in given or parse_value(name, kinds(group)[name], given[name]) == default

    if command.argument and is_unset(command.argument):
        raise ValueError(f"this command needs {flag(command.argument)}, as in: {command.example}")
    return given | {name: value for name, value in command.preset.items() if is_unset(name)}


def _flag_form(field: dataclasses.Field[Any], known: Mapping[str, Kind]) -> dict[str, Any]:
    kind, text = known[field.name], field.metadata["help"].replace("%", "%%")  # argparse formats it
    if kind.scalar is bool:
        switch = argparse.BooleanOptionalAction if field.default else "store_true"
        return {"action": switch, "help": text}
    if field.default not in (None, ()):
        shown = field.default
        text += f" (default: {shown:g})" if isinstance(shown, float) else f" (default: {shown})"
    metavar = "|".join(kind.choices) or {int: "N", float: "X", str: "TEXT"}[kind.scalar]
    bare = {"nargs": "?", "const": ""} if field.metadata.get("may_be_bare") else {}
    action: Any = "append" if kind.many or field.metadata.get("repeats") else _Last
    return {"action": action, "metavar": metavar, "help": text, **bare}


def refuse_changed(group: Any, names: Iterable[str], reason: str) -> None:
    """Raise for the first of these settings that is not at its default."""
    for name in names:
        if getattr(group, name) != getattr(type(group), name):
            raise ValueError(f"{flag(name)} {reason}")


def say(message: object) -> None:
    """One line on the error stream, which leaves the output stream to results."""
    print(" ".join(str(message).split()), file=sys.stderr, flush=True)


def show_warnings_briefly() -> None:
    """Each once: Python forgets what it has shown whenever a library changes its filters."""
    say_once = cache(say)
    warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")


def run_command(command: Callable[[], None]) -> int:
    """Run `command` and return its exit status. Faults of the input print as one line."""
    with warnings.catch_warnings():
        show_warnings_briefly()
        try:
            with stopping_on_signals():
                command()
        except (ValueError, OSError, MemoryError) as error:
            say(f"error: {error or 'out of memory'}")
            return 2
        except Stopped as stop:
            say(f"interrupted by {stop.signal.name}; run the command again with --resume to go on")
            return 128 + stop.signal
    return 0

"""Subcommands: each is the whole command with a few flags of its own, and a short help."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

WIDTH, INDENT = 100, 30


class Subcommand(NamedTuple):
    summary: str  # one line
    example: str  # what follows the program's name
    flags: Sequence[str]  # the settings that it shows
    preset: Mapping[str, Any] = {}  # as typed, for settings that are not given
    argument: str | None = None  # a setting that it needs, and that may follow it without a flag
    helps: Mapping[str, str] = {}  # in place of a setting's own


class Subcommands(NamedTuple):
    """A subcommand refuses the flags that only others show, but for the `shared` ones."""

    each: Mapping[str, Subcommand]  # the first is what runs without one
    common: Sequence[str]  # the settings that every help shows
    shared: Sequence[str] = ()

    def owners(self, setting: str) -> list[str]:
        """None for a setting that all take."""
        is_free = setting in self.common or setting in self.shared
        return [name for name, own in self.each.items() if setting in own.flags and not is_free]

    def help(
        self, program: str, description: str, name: str | None, flags: Mapping[str, tuple[str, str]]
    ) -> str:
        """`flags` has the form and the help of each setting."""

        def listed(names: Sequence[str], own: Mapping[str, str]) -> list[str]:
            shown = (n for n in names if command.preset.get(n) is not True)  # it is implied
            return [_entry(flags[n][0], own.get(n, flags[n][1])) for n in shown]

        first = next(iter(self.each))
        command = self.each[name or first]
        argument = f" {flags[command.argument][0].split()[-1]}" if command.argument else ""
        lines = [f"usage: {program} {name or '[COMMAND]'}{argument} [flags] --out FOLDER", ""]
        lines += [textwrap.fill(command.summary if name else description, WIDTH), ""]
        lines += ["example:", f"  {program} {command.example}", ""]
        if name:
            lines += ["its flags:", *listed(command.flags, command.helps), ""]
        else:
            lines += ["commands:", *(_entry(n, own.summary) for n, own in self.each.items()), ""]
            lines += [f"Without one it runs {first}, and takes the flags of all.", ""]
        common = [each for each in self.common if not name or each not in command.flags]
        lines += ["common flags:", *listed(common, command.helps), ""]
        more = "" if name else "COMMAND --help shows a command's own flags. "
        return "\n".join([*lines, f"{more}--help-all lists every flag."])


def _entry(form: str, text: str) -> str:
    body = textwrap.indent(
        textwrap.fill(text, WIDTH - INDENT, break_on_hyphens=False), " " * INDENT
    )
    head = f"  {form}"
    return head + body[len(head) :] if len(head) < INDENT - 1 else f"{head}\n{body}"

"""The code and the names that a checkout's README and docs show."""

import ast
import contextlib
import importlib
import inspect
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType

from scripts.interface import PACKAGES


def pages(checkout: Path) -> list[Path]:
    return [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]


def code_blocks(page: Path) -> list[tuple[str, str]]:
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def code_words(checkout: Path) -> set[str]:
    """Every word that a page sets as code."""
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages(checkout))
    spans = re.findall(r"```.*?```|`[^`]+`", text, re.S)
    return {word for span in spans for word in re.findall(r"\w+", span)}


def _address(dotted: str) -> str | None:
    """`module:name` for the first part of a dotted path that is no module."""
    module, *rest = dotted.split(".")
    with contextlib.suppress(ImportError):  # prose, and file names
        for name in rest:
            found = getattr(importlib.import_module(module), name, inspect)
            if not inspect.ismodule(found):
                return f"{module}:{name}"
            module = f"{module}.{name}"
    return None


def _qualified_names(page: Path) -> Iterator[str | None]:
    """What the page imports, writes after a module's name, or lists after such a name."""
    owners = {name: name for name in PACKAGES}
    programs = [ast.parse(code) for language, code in code_blocks(page) if language == "python"]
    for node in (node for program in programs for node in ast.walk(program)):
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith(PACKAGES):
            owners |= {each.name: f"{node.module}.{each.name}" for each in node.names}
            yield from (_address(owners[each.name]) for each in node.names)
    pattern = r"(?<![\w./])(\w+)((?:\.\w+)+)((?:`, `\w+)*)"
    for owner, path, listed in re.findall(pattern, page.read_text(encoding="utf-8")):
        if owner in owners:
            yield _address(dotted := owners[owner] + path)
            for name in re.findall(r"\w+", listed):
                yield _address(f"{dotted.rpartition('.')[0]}.{name}")


def documented_names(checkout: Path, modules: Mapping[str, ModuleType]) -> set[str]:
    """`module:name` for all of ours that the pages use.

    A name without its module counts if it cannot be a plain word, and one module defines it.
    """
    found = {name for page in pages(checkout) for name in _qualified_names(page) if name}
    homes = defaultdict(list)
    for name, module in modules.items():
        source = "" if "kernels" in name else Path(str(module.__file__)).read_text(encoding="utf-8")
        for function, constant in re.findall(
            r"^(?:(?:def|class) (\w+)|(\w+)\b.* = )", source, re.M
        ):
            homes[function or constant].append(name)
    for word in code_words(checkout):
        if len(homes[word]) == 1 and re.fullmatch(r"[A-Z]\w{3,}|[a-z]+_\w+", word):
            found.add(f"{homes[word][0]}:{word}")
    return found

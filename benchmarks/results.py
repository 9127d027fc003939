"""Measure the tables and figures of the results pages, and write them into the docs.

A finished measurement is kept under --out for the code that made it, so a second call goes on
where the first stopped. Keep the machine otherwise idle.
"""

import argparse
import contextlib
import os
import platform
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks import headline
from benchmarks.blocks import ROOT, blocks, exhibits, write_block
from milac.support.command import say
from milac.support.signals import Stopped, stopping_on_signals
from milac.support.storage import atomic_file, fingerprint, write_text
from milac.support.threads import available_cores

SOURCES = ("milac", "data", "classical", "unfold", "evaluation", "benchmarks")
REFERENCE = "MILAC_REFERENCE_DIR"


def hardware() -> str:
    name = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        name = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return f"{available_cores()} cores of {name}"


def conditions(root: Path) -> str:
    """A fingerprint of all that a measurement depends on."""
    files = [*root.glob("*.py"), *(f for name in SOURCES for f in (root / name).rglob("*.*"))]
    code = [f.read_bytes() for f in sorted(files) if f.is_file() and "__pycache__" not in f.parts]
    return fingerprint(code, hardware(), REFERENCE in os.environ)[:12]


def chosen(root: Path, names: Sequence[str]) -> list[tuple[Path, str]]:
    """The pages and commands that `names` ask for. Each is a page, or the start of a command."""
    every = [(p, c) for p in sorted(root.glob("docs/results*.md")) for c in blocks(p)]

    def named(name: str) -> list[tuple[Path, str]]:
        stems = Path(name).stem, f"results-{name}"
        if found := [(p, c) for p, c in every if p.stem in stems or f"{c} ".startswith(f"{name} ")]:
            return found
        pages = ", ".join(dict.fromkeys(page.stem for page, _ in every))
        raise ValueError(f"{name!r} is neither a results page ({pages}) nor one of their commands")

    return [*dict.fromkeys(each for name in names for each in named(name))] or every


def measured(command: str, root: Path, folder: Path) -> str:
    """What the command prints, from an earlier call if that finished."""
    stem = re.sub(r"\W+", "-", command)
    if not (output := folder / f"{stem}.txt").exists():
        paths = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": paths, "PYTHONUTF8": "1"}
        if reference := os.environ.get(REFERENCE):
            environment[REFERENCE] = str(Path(reference).resolve())
        with (log := folder / f"{stem}.log").open("w") as errors:
            words = [sys.executable, "-m", *command.split()]
            done = subprocess.run(
                words, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=errors
            )
        if done.returncode:
            raise OSError(f"it ended with status {done.returncode}; see {log}")
        write_text(output, done.stdout.decode().replace("\r\n", "\n"))
    return output.read_text("utf-8")


def publish(page: Path, command: str, output: str, folder: Path) -> None:
    """Copy the figures beside the page, and write the block with its command and hardware."""
    parts = []
    for caption, body in exhibits(output):
        if figure := re.fullmatch(r"!\[(.*)\]\((.*)\)", body):
            source = folder / figure[2]
            with atomic_file(page.parent / "figures" / source.name) as copy:
                copy.write(source.read_bytes())
            body = f"![{figure[1]}](figures/{source.name})"
        parts += [caption, body]
    if parts:
        origin = f"*From `python -m {command}`, on {hardware()}.*"
        write_block(page, command, "\n\n".join([*parts, origin]))
    elif REFERENCE in os.environ:
        raise OSError("it printed no table and no figure")
    else:
        say(f"it printed nothing without {REFERENCE}, so its table stays as it is")


def regenerate(root: Path, names: Sequence[str], out: Path, is_fresh: bool = False) -> int:
    """The number of commands that failed. The others are written all the same."""
    asked, folder, failures = chosen(root, names), out.resolve() / conditions(root), 0
    if is_fresh and folder.exists():
        shutil.rmtree(folder)
    folder.mkdir(parents=True, exist_ok=True)
    begun = time.monotonic()
    for count, (page, command) in enumerate(asked, 1):
        minutes = (time.monotonic() - begun) / 60
        say(f"[{count}/{len(asked)}, after {minutes:.1f} min] {page.name}: python -m {command}")
        try:
            publish(page, command, measured(command, root, folder), folder)
        except OSError as error:
            say(f"error: {error}")
            failures += 1
    return failures


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="pages such as speed, or commands (default: all)")
    parser.add_argument("--out", type=Path, default=Path("runs/results"), help="for logs and runs")
    parser.add_argument("--fresh", action="store_true", help="discard the finished measurements")
    asked = parser.parse_args(arguments)
    try:
        with stopping_on_signals():
            failures = regenerate(ROOT, asked.names, asked.out, asked.fresh)
        write_block(ROOT / "README.md", headline.__name__, headline.table(ROOT))
    except ValueError as error:
        parser.error(str(error))
    except Stopped as stop:
        say(f"interrupted by {stop.signal.name}; the same command goes on from here")
        return 128 + stop.signal
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())

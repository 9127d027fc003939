"""Finding a scenario's folder, and fetching it through deepmimo if need be."""

import contextlib
import io
import re
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock

from milac.support.command import say
from milac.support.storage import cache_folder, fingerprint

BUNDLED_FOLDER = Path(__file__).parent / "scenarios"


@contextlib.contextmanager
def quiet_deepmimo() -> Iterator[tuple[Any, io.StringIO]]:
    """The deepmimo module, and what it prints meanwhile. It reports most faults only so."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        import deepmimo

        yield deepmimo, printed


def scenario_folder(name_or_folder: str) -> Path:
    """A folder as given, a bundled scenario, one that deepmimo has, or a fresh download."""
    given = Path(name_or_folder).expanduser()
    if given.is_dir():
        return given.resolve()
    if given.exists():
        raise ValueError(
            f"--scenario {given} is a file; unzip it, or give channels with --channels"
        )
    name = name_or_folder.lower()
    if not re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name):
        raise ValueError(f"the scenario folder {name_or_folder} does not exist")
    if (BUNDLED_FOLDER / name).is_dir():
        return BUNDLED_FOLDER / name
    with quiet_deepmimo() as (deepmimo, _):
        folder = Path(deepmimo.get_scenario_folder(name))
    if not folder.is_dir():
        with _turn_to_download(folder):
            if not folder.is_dir():
                _download(name, folder)
    return folder


@contextlib.contextmanager
def _turn_to_download(folder: Path) -> Iterator[None]:
    """Of the processes that share a cache, such as a job's ranks, one downloads at a time."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # then each fetches its own copy
            locks = cache_folder() / "downloads"
            locks.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(locks / f"{fingerprint(str(folder.resolve()))}.lock"))
        yield


def _download(name: str, folder: Path) -> None:
    """Fetch into a staging folder: deepmimo takes any leftover for a finished download."""
    say(f"downloading the scenario {name} to {folder}")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with (
        quiet_deepmimo() as (deepmimo, printed),
        tempfile.TemporaryDirectory(dir=folder.parent, prefix=".download-") as staging,
    ):
        configured = deepmimo.config.get("scenarios_folder")
        deepmimo.config.set("scenarios_folder", staging)
        try:
            archive = deepmimo.download(name)
            cause = printed.getvalue().strip().splitlines()[-1]
        except (zipfile.BadZipFile, EOFError, OSError) as error:
            archive, cause = None, f"the archive is incomplete or damaged ({error})"
        finally:
            deepmimo.config.set("scenarios_folder", configured)
        if archive and not any(Path(staging, name).rglob("params.json")):
            archive, cause = None, "the archive holds no params.json"
        if not archive:
            raise ValueError(
                f"the scenario {name} is not on this machine, and its download failed. Check the "
                f"name and the network, or give a folder with --scenario. Cause: {cause}"
            )
        try:
            Path(staging, name).rename(folder)
        except OSError:
            if not folder.is_dir():  # otherwise another process was first, with a whole copy
                raise

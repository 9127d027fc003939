"""An output folder belongs to one set of settings, and to one process at a time."""

import contextlib
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from milac.support.command import SETTINGS_FORMAT, say
from milac.support.storage import check_version, write_json, write_text

RUN_FORMAT = 2  # 1 recorded the default carrier in place of a scenario's own
CHANNELS_INPUT = "the channels' content"


def flat_settings(*groups: Any) -> dict[str, Any]:
    """The fields of several settings objects, as JSON values."""
    merged = {name: value for group in groups for name, value in asdict(group).items()}
    return dict(json.loads(json.dumps(merged)))


def typed_flags(arguments: Sequence[str] | None) -> dict[str, str]:
    """Each flag of a command line that has been parsed, with the word that follows it."""
    words = sys.argv[1:] if arguments is None else arguments
    words = [
        part for word in words for part in (word.split("=", 1) if word[:2] == "--" else [word])
    ]
    pairs = zip(words, [*words[1:], ""], strict=False)
    return {word: value for word, value in pairs if word.startswith("--")}


def default_settings(*groups: Any) -> dict[str, Any]:
    """`flat_settings` of the same groups at their defaults, or at what those `formerly` were."""
    former = {f.name: f.metadata.get("formerly") for group in groups for f in fields(group)}
    defaults = flat_settings(*(type(group)() for group in groups))
    return defaults | {name: value for name, value in former.items() if value is not None}


@contextlib.contextmanager
def claimed_folder(
    folder: Path,
    settings: Mapping[str, Any],
    inputs: Mapping[str, str],
    outputs: Sequence[str],
    asked: Mapping[str, Any] | None = None,
    *,
    defaults: Mapping[str, Any] | None = None,
    notices: Mapping[str, str] | None = None,
) -> Iterator[bool]:
    """Hold `folder` for a run, and yield whether an earlier run with these settings is in it.

    `inputs` are the fingerprints of the files that the run reads, and `outputs` are the names
    that it writes. `asked` are the settings before the inputs filled any in, which is how
    format 1 recorded them; such a record is brought up to date. A setting that the record lacks
    came with a later release, so the earlier run had it at its value in `defaults`. An input in
    `notices` may differ from the record's, and its notice is then said.
    """
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out {folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(f"another run is writing to {folder}; choose another --out") from None
    try:
        record, identity = folder / "run.json", {**settings, **inputs}
        earlier = record.exists()
        if earlier:
            as_asked = {**(asked or settings), **inputs}
            is_stale = _check_same_run(record, identity, as_asked, defaults or {}, notices or {})
        else:
            is_stale = True
            for name in (*outputs, "settings.yaml"):
                if (folder / name).exists():
                    raise ValueError(f"{folder} already holds {name}; choose another --out")
        if is_stale:
            write_json(record, {"format_version": RUN_FORMAT, "identity": identity})
        if is_stale or not (folder / "settings.yaml").exists():
            stored = {"format_version": SETTINGS_FORMAT, **settings}
            write_text(folder / "settings.yaml", yaml.safe_dump(stored, sort_keys=False))
        for partial in folder.rglob(".*.partial"):
            partial.unlink()
        yield earlier
    finally:
        lock.release()


def mended_code(inputs: Mapping[str, str], has_progress: bool = False) -> dict[str, str]:
    """`notices` for a run that has not finished, as a fault in a user's code may have ended it."""
    outcome = "goes on from its checkpoint with" if has_progress else "starts again with"
    return {
        name: f"{name} has changed since this run began; it {outcome} the new code"
        for name in inputs
        if name.endswith(" code")
    }


def recorded_identity(folder: Path) -> dict[str, Any]:
    """The settings and inputs of the run in `folder`; none if it holds no run of ours."""
    try:
        return dict(json.loads((folder / "run.json").read_text())["identity"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _check_same_run(
    record: Path,
    identity: Mapping[str, Any],
    asked: Mapping[str, Any],
    defaults: Mapping[str, Any],
    notices: Mapping[str, str],
) -> bool:
    """Raise for another run. Returns whether the record must be brought up to date."""
    try:
        stored = json.loads(record.read_text())
        version, before = stored["format_version"], dict(stored["identity"])
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{record} is damaged or foreign; choose another --out") from None
    check_version(record, version, RUN_FORMAT)
    renewed = [name for name in notices if before.pop(name, identity[name]) != identity[name]]
    before = {**defaults, **before}
    changes = [
        f"{name} was {value!r} and is now {identity.get(name)!r}"
        for name, value in before.items()
        if identity.get(name) != value
    ]
    if changes and not (version == 1 and all(asked.get(n) == v for n, v in before.items())):
        raise ValueError(
            f"{record.parent} holds a run with other settings ({'; '.join(changes[:3])}); "
            "choose another --out"
        )
    for name in renewed:
        say(notices[name])
    return bool(changes or renewed)

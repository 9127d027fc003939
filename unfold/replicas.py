"""A folder of trainings that differ in their seed alone. It imports nothing slow."""

import json
from collections.abc import Sequence
from pathlib import Path

from milac.support.storage import check_version, write_json

RECORD, FORMAT = "seeds.json", 1


def replica_folder(folder: Path, seed: int) -> Path:
    return folder / f"seed-{seed}"


def record_replicas(folder: Path, seeds: Sequence[int]) -> None:
    """Once all of them have finished."""
    write_json(folder / RECORD, {"format_version": FORMAT, "seeds": [*seeds]})


def has_replicas(folder: Path) -> bool:
    is_one_run = (folder / "run.json").exists() or (folder / "model.pt").exists()
    return not is_one_run and ((folder / RECORD).is_file() or any(folder.glob("seed-*/run.json")))


def replica_folders(folder: Path) -> list[Path]:
    if not (record := folder / RECORD).is_file():
        raise ValueError(f"the seeds in {folder} have not all finished; train again with --resume")
    try:
        stored = json.loads(record.read_bytes())
        version, (first, *rest) = stored["format_version"], map(int, stored["seeds"])
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{record} is damaged; train again with --resume to write it") from None
    check_version(record, version, FORMAT)
    return [replica_folder(folder, seed) for seed in (first, *rest)]

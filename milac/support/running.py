"""Settings that say where a command runs and writes, and that never change its results."""

from dataclasses import dataclass
from pathlib import Path

from milac.support.options import check_fields, option


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    out: str | None = option(None, "output folder (required)")
    resume: bool = option(False, "go on with the run in that folder, if there is one")
    workers: int | None = option(
        None, "local processes for the classical solvers (default: one a core)", low=1, high=1024
    )
    scheduler: str | None = option(None, "address of a Dask scheduler, in place of local processes")

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def folder(self) -> Path:
        if not self.out:
            raise ValueError("--out is required: the folder for this run's files")
        return Path(self.out).expanduser()

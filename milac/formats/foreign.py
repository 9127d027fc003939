"""Sound files and folders that hold no readable channels, named for what they are."""

from collections.abc import Iterable
from pathlib import Path

_SIGNATURES = {
    b"version https://git-lfs": "a Git LFS pointer, not the data; fetch that with `git lfs pull`",
    b"/annex/objects/": "a git-annex pointer, not the data; fetch that with `git annex get`",
    b"<!doctype html": "a web page, not the data; download the raw file",
    b"<html": "a web page, not the data; download the raw file",
    b"octave-1-": "in Octave's binary format; save it again with `save -v7`",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"par1": "a Parquet table; save the channels with numpy.save",
}
_PICKLE_STARTS = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))
_EXPORTS = {
    "Wireless InSite": ("*.setup", "*.p2m"),
    "Sionna RT": ("sionna_*.pkl",),
    "AODT": ("raypaths.parquet", "cirs.parquet", "*.aodt"),
}


def ray_tracer_advice(paths: Iterable[Path]) -> str | None:
    """What to do, if these files are a ray tracer's own output."""
    for path in paths:
        for tracer, patterns in _EXPORTS.items():
            if any(map(path.match, patterns)):
                return (
                    f"looks like an export of {tracer}: run deepmimo.convert on the export's "
                    "folder, and give the result with --scenario"
                )
    return None


def export_in(folder: Path) -> str | None:
    """`ray_tracer_advice` for a folder and those directly in it."""
    return ray_tracer_advice([*folder.glob("*"), *folder.glob("*/*")])


def what_folder_is(folder: Path) -> str:
    advice = None if (folder / "params.json").exists() else export_in(folder)
    return advice or "is a folder; give one file, or a DeepMIMO scenario with --scenario"


def what_content_is(head: bytes) -> str | None:
    """Why a file that starts with `head` is not read, where its signature tells."""
    start = head.lstrip().lower()
    return next((f"it is {w}" for mark, w in _SIGNATURES.items() if start.startswith(mark)), None)


def what_file_is(path: Path, head: bytes) -> str | None:
    if advice := ray_tracer_advice([path]):
        return f"it {advice}"
    if reason := what_content_is(head):
        return reason
    if head.startswith(_PICKLE_STARTS) or path.suffix.lower() in (".pkl", ".pickle"):
        return (
            "it is a pickle, which can run code and is never opened; if you trust it, "
            "load it yourself and save the channels with numpy.save"
        )
    return None


def what_archive_is(members: list[str]) -> str:
    if {"xl/workbook.xml", "content.xml"} & set(members):
        return "it is a spreadsheet; save it as CSV"
    advice = ray_tracer_advice(map(Path, members))
    return "it is a zip archive; unzip it first" + (f". It {advice}" if advice else "")

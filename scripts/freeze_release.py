"""Write tests/promises/released/COMMIT: what a release offered, and files that it stored.

Describe the release in scripts/releases.py. Then, from this repository's root, with CHECKOUT a
clone at the release's commit:

    rm -r CHECKOUT/scripts  # which would hide these
    PYTHONPATH=CHECKOUT:. python scripts/freeze_release.py
"""

import contextlib
import importlib
import inspect
import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import lightning
import numpy as np
import torch

import evaluate
import milac
import train
import unfold
from scripts import interface
from scripts.documented import code_blocks, code_words, documented_names
from scripts.releases import RELEASES, STEPS, STEPS_DONE, Release, Training

CHECKOUT = Path(milac.__file__).parents[1]
TARGET = Path(__file__).resolve().parents[1] / "tests/promises/released"
# Names that the pages use without their module.
IMPLIED = ("train:main", "evaluate:main")
WEIGHTS = (0.0, 0.5, 1.0)


def snapshot() -> dict[str, Any]:
    files = [path for package in interface.PACKAGES for path in (CHECKOUT / package).rglob("*.py")]
    paths = [".".join(path.relative_to(CHECKOUT).with_suffix("").parts) for path in files]
    names = sorted([path.removesuffix(".__init__") for path in paths] + [*interface.COMMANDS])
    modules = {name: importlib.import_module(name) for name in names}
    listed = {name: m.__all__ for name, m in modules.items() if hasattr(m, "__all__")}
    exported = {f"{module}:{name}" for module, own in listed.items() for name in own}
    described, homes = {}, dict[str, dict[str, str]]({name: {} for name in names})
    words, present = code_words(CHECKOUT), []
    for address in sorted({*exported, *documented_names(CHECKOUT, modules), *IMPLIED}):
        if inspect.ismodule(found := interface.resolve(address)):
            continue
        if not callable(found) or "kernels" in address:  # Python code does not call a kernel
            present.append(address)
            continue
        homes[found.__module__][found.__name__] = address
        members = interface.members(found) if inspect.isclass(found) else {}
        is_builtin = inspect.isclass(found) and issubclass(found, str | Warning)  # no signature
        described[address] = {
            "parameters": None if is_builtin else interface.parameters(found),
            "fields": interface.fields(found),
            "members": {n: m for n, m in members.items() if address in exported or n in words},
        }
    flags = {command: interface.flags(command) for command in interface.COMMANDS}
    return {"all": listed, "modules": homes, "names": described, "present": present, "flags": flags}


def run(command: Any, arguments: str, out: str) -> None:
    if command.main([*arguments.split(), "--workers", "1", "--out", out]):
        raise SystemExit(f"{out} failed")


def channels(*shape: int) -> np.ndarray:
    """Rayleigh fading [samples, ..., K, N], with gains of 0 to 30 dB."""
    random = np.random.default_rng([shape[0], shape[-2]])
    fading = random.normal(size=shape) + 1j * random.normal(size=shape)
    gains_db = random.uniform(0, 30, (shape[0], *[1] * (len(shape) - 3), shape[-2], 1))
    return fading * 10 ** (gains_db / 20) / np.sqrt(2)


class _Killed(Exception):
    pass


def store_training(folder: str, training: Training) -> dict[str, Any]:
    def kill(task: lightning.LightningModule, *_: Any) -> None:
        if task.global_step == STEPS_DONE:
            raise _Killed

    if training.whole:
        run(train, training.arguments, "whole")
        copy_without_folders(Path("whole/model.pt"), training.whole)
        shutil.rmtree("whole")
    with (
        contextlib.suppress(_Killed),
        mock.patch.object(lightning.LightningModule, "on_train_batch_start", kill),
    ):
        run(train, training.arguments, folder)
    shutil.rmtree(f"{folder}/tensorboard")  # its file names hold the host's
    copy_without_folders(Path(folder, "last.ckpt"), f"{folder}/last.ckpt")
    return training._asdict() | {"steps_left": STEPS - STEPS_DONE}


def copy_without_folders(source: Path, target: str) -> None:
    def cleaned(value: Any) -> Any:
        if isinstance(value, str) and Path(value).is_absolute():
            is_here = Path(value).is_relative_to(Path.cwd())
            return Path(value).relative_to(Path.cwd()).as_posix() if is_here else Path(value).name
        if type(value) is dict:
            return {cleaned(key): cleaned(each) for key, each in value.items()}
        return value

    torch.save(cleaned(torch.load(source, weights_only=True)), target)


def store_answers(release: Release) -> None:
    """The EE [samples, weights] of the paper's layers, and the other problems' results."""
    copy_without_folders(CHECKOUT / "unfold/shipped/model.pt", "shipped.pt")
    answers: dict[str, Any] = {"weights": WEIGHTS}
    for users, antennas in release.sizes:
        answers[f"H_{users}"] = H = channels(4, users, antennas)
        for name in ("shipped.pt", "trained.pt", "training/last.ckpt"):
            ee = [unfold.load(name).solve(H, milac.System(), weight).ee for weight in WEIGHTS]
            answers[f"{Path(name).stem}_{users}"] = np.stack(ee, 1)
    for name, call in release.calls.items():
        H, solve = channels(*call.shape), getattr(unfold.load("shipped.pt"), call.method)
        design = solve(H, milac.System(**call.system), **call.options)
        answers |= {f"{name}: H": H, f"{name}: ee": design.priority_ee}
        answers[f"{name}: floors"] = design.meets_floor.sum(-1)
    for box in ("mlp", "gnn"):
        if Path(f"{box}.pt").exists():
            answers[box] = unfold.load_black_box(f"{box}.pt").solve(answers["H_2"]).ee
    for name in release.sounders:
        hear = milac.Uplink(H := answers["H_2"], milac.System())
        answers[name] = unfold.load_sounder(name).solve(hear, len(H), milac.System()).H
    np.savez("answers.npz", **answers)


def store_evaluation(name: str, arguments: str) -> dict[str, Any]:
    """With the names of all that it wrote. The figures and the page are too large to keep."""
    run(evaluate, arguments, name)
    written = [path.relative_to(name).as_posix() for path in Path(name).rglob("[!.]*.*")]
    shutil.rmtree(f"{name}/figures")
    Path(name, "report.html").unlink()
    return {"arguments": arguments, "files": sorted(written)}


def write_json(name: str, content: Any) -> None:
    text = json.dumps(content, indent=1)
    # A list of plain values on one line keeps the file short enough to read.
    text = re.sub(r'\[\n\s+((?:"[^\n]*\n\s*)+)\]', lambda m: json.dumps(json.loads(m[0])), text)
    Path(name).write_text(text + "\n")


def main() -> None:
    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", "-C", str(CHECKOUT), *arguments], text=True)

    commit = git("rev-parse", "HEAD")[:7]
    if commit not in RELEASES or git("status", "--porcelain", "-uno", "--", ":!scripts"):
        raise SystemExit(
            f"put an unchanged checkout of {' or '.join(RELEASES)} first in PYTHONPATH"
        )
    release = RELEASES[commit]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_json("interface.json", snapshot())
        Path("pages").mkdir()
        for page in ("README.md", *(f"docs/{name}.md" for name in release.pages)):
            blocks = [f"```{kind}\n{code}```\n" for kind, code in code_blocks(CHECKOUT / page)]
            Path("pages", f"{Path(page).stem}.txt").write_text("\n".join(blocks), encoding="utf-8")
        Path("typed.yaml").write_text(dict(code_blocks(CHECKOUT / "docs/training.md"))["yaml"])
        np.save("channels.npy", channels(40, 2, 4))
        runs = {name: store_training(name, each) for name, each in release.trainings.items()}
        for name, arguments in release.wirings.items():
            run(train, arguments, name)
            runs[name] = {"arguments": arguments}
        store_answers(release)
        runs |= {name: store_evaluation(name, each) for name, each in release.evaluations.items()}
        write_json("runs.json", runs)
        shutil.rmtree(TARGET / commit, ignore_errors=True)
        shutil.copytree(folder, TARGET / commit, ignore=shutil.ignore_patterns(".lock"))


if __name__ == "__main__":
    main()

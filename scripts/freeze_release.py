"""Write tests/promises/released: what the first release offered, and files that it stored.

From this repository's root, with CHECKOUT a clone at the release's commit:

    PYTHONPATH=CHECKOUT:. python scripts/freeze_release.py
"""

import ast
import contextlib
import importlib
import inspect
import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
from unfold.module import UnfoldingTask

import evaluate
import milac
import train
import unfold
from scripts import interface

RELEASE = "ad4039b"
CHECKOUT = Path(milac.__file__).parents[1]
TARGET = Path(__file__).resolve().parents[1] / "tests/promises/released"
PAGES = ("README.md", "docs/own-channels.md", "docs/own-method.md")
# Names that the pages use without their module.
IMPLIED = ("train:main", "evaluate:main")
WEIGHTS = (0.0, 0.5, 1.0)
STEPS, STEPS_DONE = 4, 2
TRAINING = (
    f"--channels channels.npy --layers 3 --steps {STEPS} --validate-every {STEPS_DONE} "
    "--batch-size 8 --mixture fixed --train-samples 32 --validation-samples 2 --accelerator cpu"
)
EVALUATIONS = {
    "default-evaluation": "--samples 2 --users 2 --antennas 4 --gain physical",
    "own-evaluation": "--channels channels.npy --samples 2 --checkpoint trained.pt "
    "--methods unfolded,untrained,dinkelbach,best,digital,hybrid-fc,hybrid-sc,mrt,rzf",
}


def code_blocks(page: Path) -> list[tuple[str, str]]:
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def documented_names() -> Iterator[str]:
    """`module:name` for all of ours that the pages import, or write after a module's name."""
    for page in (CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))):
        modules = {name: name for name in interface.PACKAGES}
        programs = [ast.parse(code) for language, code in code_blocks(page) if language == "python"]
        for node in (node for program in programs for node in ast.walk(program)):
            if isinstance(node, ast.ImportFrom) and str(node.module).startswith(interface.PACKAGES):
                modules |= {each.name: f"{node.module}.{each.name}" for each in node.names}
                yield from (f"{node.module}:{each.name}" for each in node.names)
        for owner, name in re.findall(r"(?<![\w./])(\w+)\.(\w+)", page.read_text(encoding="utf-8")):
            with contextlib.suppress(KeyError, ImportError, AttributeError):  # prose, file names
                interface.resolve(address := f"{modules[owner]}:{name}")
                yield address


def snapshot() -> dict[str, Any]:
    files = [path for package in interface.PACKAGES for path in (CHECKOUT / package).rglob("*.py")]
    paths = [".".join(path.relative_to(CHECKOUT).with_suffix("").parts) for path in files]
    names = sorted([path.removesuffix(".__init__") for path in paths] + [*interface.COMMANDS])
    modules = {name: importlib.import_module(name) for name in names}
    listed = {name: m.__all__ for name, m in modules.items() if hasattr(m, "__all__")}
    exported = {f"{module}:{name}" for module, own in listed.items() for name in own}
    described, homes = {}, dict[str, dict[str, str]]({name: {} for name in names})
    for address in sorted({*exported, *documented_names(), *IMPLIED}):
        if inspect.ismodule(found := interface.resolve(address)):
            continue
        homes[found.__module__][found.__name__] = address
        is_open = inspect.isclass(found) and address in exported
        described[address] = {
            "parameters": interface.parameters(found),
            "fields": interface.fields(found),
            "members": interface.members(found) if is_open else {},
        }
    flags = {command: interface.flags(command) for command in interface.COMMANDS}
    return {"all": listed, "modules": homes, "names": described, "flags": flags}


def run(command: Any, arguments: str, out: str) -> None:
    if command.main([*arguments.split(), "--workers", "1", "--out", out]):
        raise SystemExit(f"{out} failed")


def channels(samples: int, users: int, antennas: int) -> np.ndarray:
    """Rayleigh fading, with gains of 0 to 30 dB."""
    random, shape = np.random.default_rng([samples, users]), (samples, users, antennas)
    fading = random.normal(size=shape) + 1j * random.normal(size=shape)
    return fading * 10 ** (random.uniform(0, 30, (samples, users, 1)) / 20) / np.sqrt(2)


class _Killed(Exception):
    pass


def store_training() -> None:
    def kill(task: UnfoldingTask, *_: Any) -> None:
        if task.global_step == STEPS_DONE:
            raise _Killed

    run(train, TRAINING, "whole")
    shutil.copy("whole/model.pt", "trained.pt")
    shutil.rmtree("whole")
    with (
        contextlib.suppress(_Killed),
        mock.patch.object(UnfoldingTask, "on_train_batch_start", kill),
    ):
        run(train, TRAINING, "training")
    shutil.rmtree("training/tensorboard")  # its file names hold the host's
    stored = torch.load("training/last.ckpt", weights_only=True)
    torch.save(without_folder(stored, f"{Path.cwd()}{os.sep}"), "training/last.ckpt")


def without_folder(value: Any, folder: str) -> Any:
    if isinstance(value, str):
        return value.removeprefix(folder)
    if type(value) is dict:
        return {without_folder(k, folder): without_folder(v, folder) for k, v in value.items()}
    return value


def store_answers() -> None:
    """Each network's EE [samples, weights] on channels of three sizes."""
    shutil.copy(CHECKOUT / "unfold/shipped/model.pt", "shipped.pt")
    answers: dict[str, Any] = {"weights": WEIGHTS}
    for users, antennas in ((2, 4), (4, 16), (8, 8)):
        answers[f"H_{users}"] = H = channels(4, users, antennas)
        for name in ("shipped.pt", "trained.pt", "training/last.ckpt"):
            ee = [unfold.load(name).solve(H, milac.System(), weight).ee for weight in WEIGHTS]
            answers[f"{Path(name).stem}_{users}"] = np.stack(ee, 1)
    np.savez("answers.npz", **answers)


def store_evaluation(name: str) -> list[str]:
    """The names of all that it wrote. The figures and the page are too large to keep."""
    run(evaluate, EVALUATIONS[name], name)
    written = [path.relative_to(name).as_posix() for path in Path(name).rglob("[!.]*.*")]
    shutil.rmtree(f"{name}/figures")
    Path(name, "report.html").unlink()
    return sorted(written)


def write_json(name: str, content: Any) -> None:
    text = json.dumps(content, indent=1)
    # A list of plain values on one line keeps the file short enough to read.
    text = re.sub(r'\[\n\s+((?:"[^\n]*\n\s*)+)\]', lambda m: json.dumps(json.loads(m[0])), text)
    Path(name).write_text(text + "\n")


def main() -> None:
    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", "-C", str(CHECKOUT), *arguments], text=True)

    if not git("rev-parse", "HEAD").startswith(RELEASE) or git("status", "--porcelain", "-uno"):
        raise SystemExit(f"put an unchanged checkout of {RELEASE} first in PYTHONPATH")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_json("interface.json", snapshot())
        Path("pages").mkdir()
        for page in PAGES:
            blocks = [f"```{kind}\n{code}```\n" for kind, code in code_blocks(CHECKOUT / page)]
            Path("pages", f"{Path(page).stem}.txt").write_text("\n".join(blocks), encoding="utf-8")
        Path("typed.yaml").write_text(dict(code_blocks(CHECKOUT / "docs/training.md"))["yaml"])
        np.save("channels.npy", channels(40, 2, 4))
        store_training()
        store_answers()
        runs = {
            name: {"arguments": arguments, "files": store_evaluation(name)}
            for name, arguments in EVALUATIONS.items()
        }
        training = {"arguments": TRAINING, "steps_left": STEPS - STEPS_DONE}
        write_json("runs.json", {**runs, "training": training})
        shutil.rmtree(TARGET, ignore_errors=True)
        shutil.copytree(folder, TARGET, ignore=shutil.ignore_patterns(".lock"))


if __name__ == "__main__":
    main()

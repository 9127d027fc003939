"""The trained models that `--checkpoint` names: their labels, their seeds and their methods."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from evaluation.methods import Method, black_box_method, file_name
from evaluation.settings import EvaluationSettings
from milac.architectures import DIGITAL_MILAC
from milac.support.lists import is_path
from milac.support.storage import fingerprint
from unfold.black_boxes import storage as black_boxes
from unfold.network import UnfoldedSolver
from unfold.replicas import has_replicas, replica_folders
from unfold.storage import CODE_FILE, SOUNDER_KIND, load, unpacked, weights_file

Runs = dict[str, list[Path]]  # the files of weights under each label, one for each seed
# Paul Tol's vibrant colours, which differ from those of the built-in methods.
LOOKS = (
    *(("#0077BB", "o"), ("#CC3311", "^"), ("#EE7733", "v"), ("#33BBEE", "D")),
    *(("#EE3377", "P"), ("#009988", "<"), ("#332288", ">")),
)
BASELINES = {"untrained": ("untrained", ":"), "tuned": ("fixed steps", "-.")}  # and their lines


def kind_of(file: Path) -> str | None:
    return unpacked(file).get("kind") if file.is_file() else None


def sorted_out(settings: EvaluationSettings) -> EvaluationSettings:
    """With `checkpoint` for the layers of `unfolded` alone, and the rest as `checkpoints`.

    With pilots, one unlabelled sounder stands for --sounder, and one set of layers serves all.
    """
    if one := settings.checkpoint:
        kind = None if has_replicas(Path(one).expanduser()) else kind_of(weights_file(one))
        if kind == SOUNDER_KIND and settings.pilot_slots and not settings.sounder:
            return replace(settings, checkpoint=None, sounder=(one,))
        if has_replicas(Path(one).expanduser()) or kind == black_boxes.KIND:
            settings = replace(settings, checkpoint=None, checkpoints=(one, *settings.checkpoints))
    if not settings.pilot_slots:
        return settings
    others = [e for e in settings.checkpoints if kind_of(_files(_split(e)[1])[0]) != SOUNDER_KIND]
    if not others:
        return settings
    if len(others) > 1 or settings.checkpoint or len(files := _files(_split(others[0])[1])) > 1:
        raise ValueError(
            "with pilots, --checkpoint takes learned estimators, and one run of layers for all"
        )
    sounders = tuple(entry for entry in settings.checkpoints if entry not in others)
    return replace(settings, checkpoint=str(files[0]), checkpoints=sounders)


def _split(entry: str) -> tuple[str | None, Path]:
    """LABEL=PATH, or PATH. Either may have an = of its own."""
    places = [n for n, letter in enumerate(entry) if letter == "="]
    if not places or is_path(entry):
        return None, Path(entry).expanduser()
    cut = next((n for n in places if is_path(entry[n + 1 :])), places[0])
    label, path = " ".join(entry[:cut].split()), entry[cut + 1 :]
    if not (label and path.strip()):
        raise ValueError(f"--checkpoint {entry} must be a run's folder, or LABEL=FOLDER")
    return label, Path(path).expanduser()


def _files(path: Path) -> list[Path]:
    files = [*map(weights_file, replica_folders(path) if has_replicas(path) else [path])]
    for file in (file for file in files if not file.is_file()):
        raise ValueError(f"the weights file {file} does not exist")
    return files


def labelled_runs(entries: Sequence[str], taken: Sequence[str]) -> Runs:
    """Runs with one label are seeds of one model. Without a label, a run has its folder's name."""
    given, runs = [*dict.fromkeys(map(_split, entries))], Runs()
    tails = {path: [*_tails(path)] for label, path in given if label is None}
    for label, path in given:
        if label is None:
            rivals = {name for other in tails if other != path for name in tails[other]}
            rivals |= {*taken, *(own for own, _ in given if own)}
            label = next((name for name in tails[path] if name not in rivals), str(path))
        if label in taken:
            raise ValueError(f"the label {label} of --checkpoint is a method's name; change it")
        runs.setdefault(label, []).extend(_files(path))
    for label, files in runs.items():
        if len({*map(kind_of, files)}) > 1:
            raise ValueError(f"the runs with the label {label} hold different kinds of model")
    _check_file_names([*runs])
    return runs


def _tails(path: Path) -> Iterator[str]:
    """Its name, and then with ever more of the folders above it."""
    path = path.resolve()
    parts = (path.parent if path.name == "model.pt" else path).parts[1:]
    return ("/".join(parts[-count:]) for count in range(1, len(parts) + 1))


def runs_fingerprint(runs: Runs) -> str:
    files = [f for own in runs.values() for each in own for f in (each, each.with_name(CODE_FILE))]
    return fingerprint([file.read_bytes() for file in files if file.is_file()])


def seeds_of(label: str, models: Sequence[Any]) -> list[int]:
    """That they were trained with, or their places where they record none."""
    seeds = [each.provenance.get("settings", {}).get("seed", n) for n, each in enumerate(models)]
    if len({*seeds}) < len(seeds):
        raise ValueError(
            f"the runs with the label {label} count as replicas, but two have the same --seed; "
            "give them labels of their own"
        )
    return seeds


def trained_methods(
    runs: Runs,
    methods: Sequence[Method],
    variants: Callable[[UnfoldedSolver], Mapping[str, Method]],
    box_obstacle: str | None = None,
) -> list[Method]:
    """A method for each file, and each model's own form of the baselines among `methods`.

    `variants` gives the built-in methods around a model. A model shares the baselines of any
    earlier one that has its class and shape.
    """
    found: list[Method] = []
    baselines = [name for name in BASELINES if any(m.name.startswith(name) for m in methods)]
    known = {(_shape(m.model, None), m.name) for m in methods if m.model}
    for place, (label, files) in enumerate(runs.items()):
        colour, marker = LOOKS[place % len(LOOKS)]
        look: dict[str, Any] = {"colour": colour, "marker": marker}
        if kind_of(files[0]) == black_boxes.KIND:
            if box_obstacle:
                raise ValueError(f"the black box {label} does not combine with {box_obstacle}")
            boxes = [*map(black_boxes.load_black_box, files)]
            seeds, own = seeds_of(label, boxes), [*map(black_box_method, boxes)]
        else:
            models = [*map(load, files)]
            if len({*map(_shape, models, files)}) > 1:
                raise ValueError(f"the runs with the label {label} differ in their class or shape")
            seeds, first = seeds_of(label, models), variants(models[0])
            is_mixing = models[0].provenance.get("trained") == "digital_milac"
            ending = f"-{DIGITAL_MILAC}" * (is_mixing and f"unfolded-{DIGITAL_MILAC}" in first)
            own = [variants(model)[f"unfolded{ending}"] for model in models]
        for method, seed, file in zip(own, seeds, files, strict=True):
            name, group = (f"{label} seed {seed}", label) if len(own) > 1 else (label, "")
            facts: dict[str, Any] = {"name": name, "label": name, "group": group, "seed": seed}
            found.append(method._replace(**facts, **look, checkpoint=str(file)))
        for baseline in baselines if own[0].model else ():
            if (key := (_shape(own[0].model, files[0]), baseline + ending)) not in known:
                words, line = BASELINES[baseline]
                named: dict[str, Any] = {
                    "name": f"{label} {baseline}",
                    "label": f"{label}, {words}",
                }
                found.append(first[key[1]]._replace(**named, colour=colour, line=line))
                known.add(key)
    if runs:
        _check_file_names([method.name for method in (*methods, *found)])
    return found


def _check_file_names(names: Sequence[str]) -> None:
    stems = [file_name(name).lower() for name in names]
    for stem in (stem for stem in stems if stems.count(stem) > 1):
        raise ValueError(f"two methods would write designs/{stem}.npz; change a --checkpoint label")


def _shape(model: Any, file: Path | None) -> str:
    """All that its untrained form depends on."""
    code = file and type(model) is not UnfoldedSolver and file.with_name(CODE_FILE).read_bytes()
    depths = [len(layers) for layers in model.schedules().values()]
    return fingerprint(type(model).__name__, code or b"", asdict(model.settings), depths)

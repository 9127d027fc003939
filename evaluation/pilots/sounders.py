"""The sounders of an evaluation, and what a reader must know of their training."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from data import ChannelSettings, Scenario
from evaluation.pilots.contestants import CONTESTANTS, Contestant
from evaluation.study import Setting
from evaluation.trained import LOOKS, labelled_runs, seeds_of
from milac.support.storage import fingerprint
from unfold.sounding.hardware import Hardware
from unfold.sounding.sounder import Sounder
from unfold.sounding.storage import load_sounder, shipped_sounders
from unfold.storage import CODE_FILE, weights_file


def sounder_files(setting: Setting) -> list[Path]:
    """Those of --sounder, or the first of --checkpoint, or else the shipped ones for the gain."""
    if given := setting.evaluation.sounder:
        return [*map(weights_file, given)]
    if compared := labelled_runs(setting.evaluation.checkpoints, ()):
        return next(iter(compared.values()))[:1]
    return shipped_sounders(setting.channels.gain)


def sounders_fingerprint(files: list[Path]) -> str:
    codes = [file.with_name(CODE_FILE) for file in files]
    return fingerprint([path.read_bytes() for path in (*files, *codes) if path.is_file()])


def hardware_of(setting: Setting) -> Hardware | None:
    source, options = setting.source, setting.part_options
    size = source.users, source.antennas, setting.channels.band
    return Hardware.of_options(options, setting.system, *size) if options else None


def checked_sounders(setting: Setting) -> list[Sounder]:
    """By their slots. One for another K, N, array or hardware is refused."""
    sounders = sorted(map(load_sounder, sounder_files(setting)), key=lambda each: each.shape.slots)
    source, channels, hardware = setting.source, setting.channels, hardware_of(setting)
    wanted = {"users": source.users, "antennas": source.antennas, "array_rows": channels.array_rows}
    advice = "train one with train.py --slots and this run's settings, and give it as --sounder"
    for sounder in sounders:
        for name, value in wanted.items():
            if (own := getattr(sounder.shape, name)) != value:
                flag = f"--{name.replace('_', '-')}"
                raise ValueError(
                    f"the learned estimator is for {flag} {own}, not {value}; {advice}"
                )
        own = sounder.hardware
        if not (own.is_same(hardware) if own and hardware else own is hardware):
            raise ValueError(
                f"the learned estimator is for other --parts, --wiring, --board or --band; {advice}"
            )
        trained = sounder.provenance.get("settings", {}).get("area_m")
        if sounder.provenance.get("channels") == source.fingerprint and trained != channels.area_m:
            raise ValueError(
                f"the learned estimator has another --area-m, and saw test users; {advice}"
            )
    if len({each.shape.slots for each in sounders}) < len(sounders):
        raise ValueError("--sounder has two estimators for the same number of slots")
    if hardware and max(setting.evaluation.pilot_slots) > sounders[-1].shape.slots:
        raise ValueError(f"the learned estimator's parts are set for fewer slots; {advice}")
    return sounders


def compared_sounders(setting: Setting) -> list[Contestant]:
    """One for each label of --checkpoint."""
    found: list[Contestant] = []
    for label, files in labelled_runs(setting.evaluation.checkpoints, [*CONTESTANTS]).items():
        each = (replace(setting.evaluation, sounder=(str(file),)) for file in files)
        replicas = tuple(checked_sounders(setting._replace(evaluation=own))[0] for own in each)
        seeds_of(label, replicas)
        found.append(Contestant(label, label, *LOOKS[len(found) % len(LOOKS)], replicas=replicas))
    return found


def notices(setting: Setting, sounders: list[Sounder]) -> Iterator[str]:
    source = setting.source
    for sounder in sounders:
        used = sounder.provenance.get("settings", {})
        if sounder.provenance.get("channels") != source.fingerprint:
            yield (
                f"the learned estimator was trained on another site than {source.label}, whose "
                "training users the baselines learn from; train one here with train.py --slots"
            )
        elif isinstance(source, Scenario) and used.get("gain") != setting.channels.gain:
            yield (
                f"the learned estimator was trained with --gain {used.get('gain')}, and "
                "expects those gains"
            )
        elif isinstance(source, Scenario) and _has_other_phases(used, source):
            phase = used.get("carrier_phase", "stored")
            yield (
                f"the learned estimator was trained with --carrier-phase {phase}, and expects "
                "those phases"
            )
        if (spacing := used.get("spacing", ChannelSettings.spacing)) != setting.channels.spacing:
            yield (
                f"the learned estimator was trained with --spacing {spacing:g}, and expects "
                "those angles"
            )


def _has_other_phases(used: dict[str, Any], source: Scenario) -> bool:
    was_stored = used.get("carrier_phase", "stored") == "stored"
    return source.carrier_phase == ("added" if was_stored else "missing")


def for_slots(sounders: list[Sounder], slots: int, has_floors: bool) -> Sounder:
    """The one trained for the most slots up to that many, or else for the fewest.

    Beyond its own slots, one that trained with floors serves floors alone.
    """
    suited = [
        each
        for each in sounders
        if has_floors or not any(each.provenance.get("settings", {}).get("min_rates", ()))
    ] or sounders
    within = [each for each in suited if each.shape.slots <= slots and not each.hardware]
    return within[-1] if within else next(e for e in (*suited, *sounders) if e.shape.slots >= slots)

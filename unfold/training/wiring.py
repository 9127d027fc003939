"""A run that chooses a wiring on training channels, from settings to DIR/wiring.npz."""

from dataclasses import fields
from functools import partial

import numpy as np

import classical
from data import ChannelSettings, ChannelSource, open_channels, with_carrier
from data.carrier import as_begun, carrier_record
from data.files import FileBatch
from data.settings import DemandSettings
from milac import System, save_wiring
from milac.circuit.settings import PartSettings
from milac.circuit.wirings import checked_wiring, part_count
from milac.support.command import refuse_changed, say
from milac.support.runs import CHANNELS_INPUT, claimed_folder, default_settings, flat_settings
from milac.support.signals import stopping_on_signals
from milac.support.storage import write_csv
from unfold.settings import NetworkSettings, TrainingRunSettings, TrainingSettings, WiringSettings

WIRING, CURVE = "wiring.npz", "ee_by_parts.csv"
SAMPLES = 128


_refuse = partial(refuse_changed, reason="does not apply with --choose-wiring")


def _training_channels(source: ChannelSource, samples: int | None, seed: int) -> np.ndarray:
    if samples is None and isinstance(source, FileBatch):  # which may hold fewer
        return source.draw(None, "train", seed)[:SAMPLES]
    return source.draw(samples or SAMPLES, "train", seed)


def choose(
    channels: ChannelSettings,
    system: System,
    network: NetworkSettings,
    training: TrainingSettings,
    run: TrainingRunSettings,
    demands: DemandSettings,
    parts: PartSettings,
    search: WiringSettings,
) -> None:
    """Choose into `run.out`. Resuming keeps a finished search, and repeats an interrupted one."""
    if parts.parts == "ideal":
        raise ValueError("--choose-wiring needs --parts varactor or --parts finite-q")
    for group in (network, training):
        _refuse(group, [field.name for field in fields(group) if field.name != "seed"])
    _refuse(run, ["scheduler", "threads"])
    _refuse(demands, ["min_rates"])
    _refuse(parts, ["wiring", "board"])
    _refuse(system, ["topology"])
    channels = as_begun(channels, run.folder)
    folder, source = run.folder, open_channels(channels, system)
    given, system = system, with_carrier(system, source)
    options = parts.options() | demands.options(source.users)
    del options["wiring"]
    options["parts"].at(system.carrier_hz)  # a bad part must not claim the folder
    H = _training_channels(source, search.wiring_samples, training.seed)

    groups = (channels, system, demands, parts, search)
    recorded = flat_settings(*groups) | carrier_record(given, system) | {"seed": training.seed}
    inputs = {CHANNELS_INPUT: source.fingerprint}
    claim = claimed_folder(
        folder, recorded, inputs, (WIRING, CURVE), defaults=default_settings(*groups)
    )
    with stopping_on_signals(), claim as earlier:
        if earlier and not run.resume:
            raise ValueError(f"{folder} holds this run already: add --resume, or change --out")
        if (folder / WIRING).exists():
            wiring = checked_wiring(folder / WIRING, source.users, source.antennas)
            say(f"{folder / WIRING} is finished already, with {part_count(wiring)} parts")
            return
        say(f"choosing a wiring on {len(H)} training channels of {source.name}")
        choice = classical.choose_wiring(
            H,
            system,
            budget=search.part_budget,
            threads=run.workers,
            on_trial=lambda count, ee: say(f"{count:6d} parts: {ee / 1e6:.2f} Mbit/J"),
            **options,
        )
        curve = zip(choice.part_counts.tolist(), choice.ee_by_count.tolist(), strict=True)
        write_csv(folder / CURVE, [{"parts": n, "ee_mbit_per_j": ee / 1e6} for n, ee in curve])
        save_wiring(folder / WIRING, choice.wiring, source.users)
    print(
        f"{part_count(choice.wiring)} parts: {choice.ee / 1e6:.2f} Mbit/J on the training channels "
        f"(the star: {choice.star_ee / 1e6:.2f})"
    )
    say(f"wrote {folder / WIRING}; pass it to --wiring")

"""The opening of a report: its channels and its hardware."""

from pathlib import Path
from typing import Any

from data import Scenario
from data.phases import PHASE_STATEMENTS
from data.scenario_cells import ScenarioCells
from data.settings import BUNDLED_CELLS, BUNDLED_SCENARIO
from evaluation.study import Setting, Study
from milac import MeasuredAmplifier, MeasuredPart
from milac.circuit.wirings import checked_wiring, part_count
from milac.support.command import flag, say

PAPER_SCENARIO = "asu_campus_3p5"


def _describe_parts(setting: Setting) -> str:
    options, source = setting.part_options, setting.source
    kind = "" if setting.parts.parts == "saved" else f"{setting.parts.parts} "
    if board := options.get("board"):
        count, where = len(board.part_names), f"on {board.fixed.description}"
    else:
        count = part_count(checked_wiring(options["wiring"], source.users, source.antennas))
        where = f"(wiring: {options['wiring']})"
    origin = " A part's default values come from the literature, not from a measured MiLAC."
    bits, tolerance = options["control_bits"], setting.evaluation.part_tolerance
    return (
        f"The network has {count} {kind}parts {where} at "
        f"{setting.system.carrier_hz / 1e9:g} GHz, with "
        + (f"{bits}-bit control" if bits else "continuous control")
        + (f", each built with a standard error of {100 * tolerance:g}%" if tolerance else "")
        + "."
        + origin * (not isinstance(options["parts"], MeasuredPart))
        + (f" {board.calibration}" if board and board.calibration else "")
    )


def _describe_amplifiers(setting: Setting, summary: dict[str, Any]) -> str:
    evaluation, own = setting.evaluation, setting.evaluation.chosen_amplifier()
    assert own is not None and evaluation.amplifier
    text = f"The amplifiers are {Path(evaluation.amplifier).name}"
    if setting.peaks_dbm:
        summary["peaks_dbm"] = dict(setting.peaks_dbm)
        sizes = ", ".join(f"{peak:g} dBm for {name}" for name, peak in setting.peaks_dbm)
        text += (
            f". Their peak output in all was chosen on training users: {sizes}. Sweeps of other "
            "settings keep those sizes"
        )
    elif own.peak_dbm is not None:
        text += f", with a peak output of {own.peak_dbm:g} dBm in all"
    loss = "" if evaluation.hardware_map else f" that loses {own.isolator_db:g} dB"
    text += f". Each has an isolator{loss}, so no reflected power reaches it."
    if isinstance(own, MeasuredAmplifier):
        summary["amplifier_fit"] = own.fit._asdict()
        text += f" {own.fit}"
    return text + " The budget, W and p are for the signal as it would be with linear amplifiers."


def introduce(study: Study) -> None:
    source, system, report = study.setting.source, study.setting.system, study.report
    samples, users, antennas = len(study.draw(study.setting)), source.users, source.antennas
    band, cells, facts = source.settings.band, source.settings.cells, source.describe()
    report.summary["channels"] = facts | {
        "split": study.split,
        "samples": samples,
        "users": users,
        "antennas": antennas,
    }
    each = f"{cells} cell{'s' * (cells > 1)} of " if cells else ""
    opening = (
        f"{samples} channels from {source.name} (split: {study.split}), with {each}"
        f"K = {users} users, N = {antennas} antennas, a budget of {system.power_dbm:g} dBm "
        f"and {system.dac_bits}-bit DACs."
    )
    if band:
        report.summary["channels"]["band"] = band
        opening += f" Each has {band} subcarriers over {system.bandwidth_hz / 1e6:g} MHz."
    if isinstance(source, Scenario | ScenarioCells):
        opening += (
            f" Base station {facts['base_station']}, scene {facts['scene']}; "
            f"{facts['valid_users']:,} "
            f"valid users, whose gains over the noise have the percentiles (5, 50, 95) "
            f"{facts['gain_percentiles_db']} dB. "
        )
        opening += (
            f"Gains keep DeepMIMO's division by the {source.settings.subcarriers} subcarriers."
            if source.settings.gain == "deepmimo"
            else "Gains are physical: DeepMIMO's division by the subcarrier count is undone."
        )
        opening += f" {PHASE_STATEMENTS[source.carrier_phase]}"
    elif source.settings.channel_model:
        stated = (f"{flag(name)} {value:g}" for name, value in [*facts.items()][1:])
        opening += f" The noise has unit variance, and the model has {', '.join(stated)}."
    else:
        opening += f" The file was read as {facts['read_as']}."
    for name, values in study.asked(study.setting).items():
        is_shared = (values == values[0]).all()
        listed = ", ".join(f"{value:g}" for value in values[0]) if is_shared else "by channel"
        title = "Priorities" if name == "priorities" else "Minimum rates in bit/s/Hz"
        opening += f" {title}: {listed}."
    if (present := study.present(study.setting)) is not None:
        opening += f" {present.sum(1).mean():.2f} users are present on average."
    if system.sleep_share is not None:
        opening += f" An idle RF chain sleeps, at {system.sleep_share:.0%} of its power."
    say(opening)
    report.text(opening)
    if source.settings.coupling:
        report.text(
            f"The antennas are coupled ({source.settings.coupling}), which is right for channels "
            "of isolated elements, and counts it twice in measured ones. A MiLAC's network matches "
            "to the array as far as its parts allow; the others lose what it reflects.",
            is_notice=True,
        )
    if study.setting.evaluation.amplifier:
        say(text := _describe_amplifiers(study.setting, report.summary))
        report.text(text, is_notice=True)
    if cells:
        report.text(
            "EE, SE and power are the network's, and each station has the budget. The cell-edge "
            "rate is the 5th percentile over all users, which is zero where designs for EE leave "
            f"that many unserved. Methods with an exchange take {study.setting.evaluation.rounds} "
            "rounds. The method price picks its price on these channels, within its time. Times "
            "are for all stations together, and include stating the problem.",
            is_notice=True,
        )
    elif study.setting.stating_flag:
        address = study.setting.evaluation.problem
        where = "on the board" if study.setting.parts.board else "behind those amplifiers"
        where = f"on the problem {Path(address).name}" if address else where
        report.text(
            f"Every design is scored {where}. The method unaware is "
            "the classical design for the built-in model, and rescaled is that design at its best "
            "power. All unfolded methods share one start. Times include stating the problem.",
            is_notice=True,
        )
    if study.setting.has_parts:
        report.text(_describe_parts(study.setting), is_notice=True)
    if not (evaluation := study.setting.evaluation).is_ideal:
        report.text(
            f"Estimation error in dB: {evaluation.estimation_error_db}. Admittance bits: "
            f"{evaluation.admittance_bits}. Times are of the solvers alone.",
            is_notice=True,
        )
    if source.name in (BUNDLED_SCENARIO, BUNDLED_CELLS):
        report.text("The scene is from OpenStreetMap, © OpenStreetMap contributors (ODbL).")
    if source.name.lower() != PAPER_SCENARIO:
        report.text(
            f"This is not the paper's scenario ({PAPER_SCENARIO}). Absolute values differ with "
            "the channels, so compare orderings and ratios with the paper's.",
            is_notice=True,
        )

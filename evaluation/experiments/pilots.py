"""From pilots to beams: EE against slots and pilot power, and what the overhead leaves of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from evaluation.demands import asked_of
from evaluation.experiments.experiment import Experiment
from evaluation.methods import Method
from evaluation.pilots import figures
from evaluation.pilots.arena import Arena, Outcome, Priors, described
from evaluation.pilots.contestants import Contestant, choose_contestants
from evaluation.pilots.sounders import checked_sounders, compared_sounders, for_slots, notices
from evaluation.report import statistics
from evaluation.report.designs import channel_rows, write_design
from evaluation.report.models import show_models
from evaluation.report.statistics import credited, floors_met, with_interval
from evaluation.study import Setting, Study
from evaluation.trained import seeds_of
from milac import Design, net_ee
from milac.circuit.ratings import rating_notice
from milac.demands import asks_for_floors
from milac.pilots import USUAL_BLOCK
from milac.support.command import refuse_changed
from milac.support.overrides import with_fields
from milac.support.storage import write_csv
from milac.support.threads import limited_threads
from milac.system import LIGHT_M_PER_S
from unfold.sounding.hardware import COUPLED_PARTS
from unfold.sounding.sites import site_of

VALIDATION_CHANNELS = 200
PILOT_STEPS_DB = (-20, -10, 10)  # from --pilot-dbm
BLOCKS = (2, 3, 4, 6, 8, 12, 16, 18, 20, 28, 40, 70, 140, 280, 700, 1400, 2800)  # slots
SLOT_S = 0.01 / USUAL_BLOCK  # an OFDM symbol at 30 kHz
COHERENCE = 0.423  # the coherence time, times the largest Doppler shift (Clarke's model)

Row = dict[str, Any]
Outcomes = dict[str, list[Outcome]]


def _contestants(setting: Setting) -> list[Contestant]:
    has_floors = asks_for_floors(asked_of(setting.source, setting.evaluation, "all"))
    chosen = choose_contestants(setting.evaluation.methods, has_floors, setting.has_parts)
    if setting.evaluation.checkpoints and not setting.evaluation.sounder:
        # It would repeat the first of those.
        chosen = [each for each in chosen if each.name != "unfolded"]
    return [*compared_sounders(setting), *chosen]


def check_pilots(setting: Setting, methods: Sequence[Method]) -> None:
    reason = "does not combine with --slots"
    refuse_changed(setting.parts, ["control_bits"], reason)
    refuse_changed(setting.system, ["rf_chains"], f"{reason}, where every hybrid has K chains")
    if setting.has_parts and setting.channels.coupling:
        raise ValueError(COUPLED_PARTS)
    if setting.evaluation.min_rates or setting.evaluation.demands:
        refuse_changed(setting.parts, ["part_max_volts"], f"{reason} and minimum rates")
    _contestants(setting)
    checked_sounders(setting)
    for split in ("train", "validation"):
        if not setting.source.has_split(split):
            raise ValueError(f"--slots needs {split} users, and the channels are too few")


def race_from_pilots(study: Study, methods: Sequence[Method]) -> None:
    setting, report, source = study.setting, study.report, study.setting.source
    sounders, contestants = checked_sounders(setting), _contestants(setting)
    every = [*sounders, *(sounder for each in contestants for sounder in each.replicas)]
    for sounder in every:
        sounder.model = study.model
    for notice in notices(setting, every):
        study.warn(notice)
    system, asked, counts = (
        setting.system,
        study.asked(setting),
        sorted({*setting.evaluation.pilot_slots}),
    )
    has_floors = asks_for_floors(asked)
    priors = Priors(site_of(source, system, has_floors), system, setting.channels.array_rows)
    channels = study.draw(setting), source.draw(VALIDATION_CHANNELS, "validation")
    arena = Arena(
        *channels,
        system,
        asked,
        sounders,
        priors,
        study.workers,
        setting.evaluation.seed,
        setting.coupling,
        study.present(setting),
    )
    with limited_threads(1):
        perfect = {each.name: arena.designed(each, arena.H) for each in contestants}
        sounding = tqdm(contestants, "sounding", leave=False)
        outcomes = {each.name: _outcomes(arena, each, counts) for each in sounding}
        rows = [_row(name, found, perfect[name]) for name in outcomes for found in outcomes[name]]
        if hardware := sounders[0].hardware:
            for each in (each.real for found in outcomes.values() for each in found):
                study.warn(None if each.peak_volts is None else rating_notice(each, hardware.part))
        _write_channels(study, contestants, outcomes)
        report.summary["pilots"] = rows
        _show_slots(study, contestants, rows, has_floors)
        if models := [each.name for each in contestants if each.replicas]:
            fewest = {name: found[0] for name, found in outcomes.items()}
            reached = {
                name: credited(each.real, floors_met(perfect[name])) / 1e6
                for name, each in fewest.items()
                if each.slots == fewest[models[0]].slots
            }
            show_models(report, reached, models, "EE (Mbit/J)")
            report.text(f"These tables are for the fewest slots of pilots, {counts[0]}.")
        _show_pilot_power(study, arena, contestants, counts[0], perfect, rows)
    _show_overhead(study, contestants, outcomes, perfect)
    first = for_slots(sounders, counts[0], has_floors)
    figures.show_patterns(report, first, priors.site, setting.channels.spacing)


def _outcomes(arena: Arena, contestant: Contestant, counts: list[int]) -> list[Outcome]:
    """A hybrid may also sweep, which a long block repays."""
    found = [] if contestant.hears_all else [arena.outcome(contestant, slots) for slots in counts]
    if contestant.hears_all or contestant.solve:
        sweep = arena.outcome(contestant._replace(hears_all=True), 0)
        found += [sweep] * all(each.slots != sweep.slots for each in found)
    return found


def _row(name: str, outcome: Outcome, perfect: Design) -> Row:
    real = outcome.real
    share = statistics.against(credited(real, floors_met(perfect)), perfect.priority_ee)
    row = {
        "method": name,
        "slots": outcome.slots,
        "way": outcome.way,
        "percent": 100 * share["ratio"],
    }
    row |= {"percent_ci95": 100 * (share["ratio_ci95"] or 0), "estimate_us": outcome.microseconds}
    if real.min_rates is not None and real.min_rates.any():
        promised = outcome.claimed.meets_floor & (real.min_rates > 0)
        row["promises_kept"] = float((promised & real.meets_floor).sum() / max(promised.sum(), 1))
        row["floors_of_perfect"] = float(
            floors_met(real).mean() / (floors_met(perfect).mean() or 1)
        )
    return row | statistics.means(statistics.measures(real))


def _write_channels(study: Study, contestants: list[Contestant], outcomes: Outcomes) -> None:
    rows, alpha = [], study.setting.system.alpha
    for name, replicas in ((each.name, each.replicas) for each in contestants):
        for each in outcomes[name]:
            designs: dict[int | None, Design] = {None: each.real}
            if len(replicas) > 1:
                designs = {s: each.real[:, n] for n, s in enumerate(seeds_of(name, replicas))}
            for seed, design in designs.items():
                tag, suffix = (
                    ({}, "") if seed is None else ({"training_seed": seed}, f"-seed-{seed}")
                )
                own = channel_rows(name, design, statistics.measures(design), alpha)
                rows += [{"slots": each.slots, **row, **tag} for row in own]
                write_design(study, f"{name}{suffix}-{each.slots}-slots", design)
    write_csv(study.report.folder / "results.csv", rows)


def _show_slots(
    study: Study, contestants: list[Contestant], rows: list[Row], has_floors: bool
) -> None:
    report, system = study.report, study.setting.system
    report.heading("From pilots to beams")
    report.text(
        f"Each user sends {system.pilot_samples} samples at {system.pilot_dbm:g} dBm in a slot. "
        "Designs are scored on the true channel, before the pilots' overhead, and percentages are "
        "relative to the same architecture with perfect knowledge. Each baseline takes the probes "
        "and the estimator that are best on validation users. Probes are random, are drawn from a "
        "power of the site's covariance, or adapt to the earlier slots. An exponent is that of "
        "the update in sparse Bayesian learning (SBL), whose own is 0.5. A method with +probes "
        "measures with the probes of the learned channel estimator. Times are of the estimate, in "
        "a batch in PyTorch, on one thread."
        + (
            " The slots include the one that checks the minimum rates. A channel that meets fewer "
            "minimum rates than with perfect knowledge counts as zero in the percentage. A "
            "minimum rate is confirmed if that check reports it as met, and the table shows how "
            "many of those hold on the true channel."
            if has_floors
            else ""
        )
    )
    table = []
    for row in rows:
        cells = {"Method": row["method"], "Slots": row["slots"]}
        cells["Probes"], cells["Estimator"] = described(row["way"])
        cells["EE (Mbit/J)"] = with_interval(row, "ee_mbit_per_j", 1)
        cells["EE (% of perfect)"] = with_interval(row, "percent", 1)
        cells["SE (bit/s/Hz)"] = with_interval(row, "se_bit_per_hz", 2)
        if has_floors:
            cells["Confirmed rates that hold (%)"] = f"{100 * row['promises_kept']:.1f}"
            cells["Minimum rates met (% of perfect)"] = f"{100 * row['floors_of_perfect']:.1f}"
        table.append(cells | {"Time in PyTorch (µs)": f"{row['estimate_us']:,.0f}"})
    report.table(table, title="From pilots to beams")
    if milacs := [each for each in contestants if not each.solve]:
        shown = [row for row in rows if row["method"] in {each.name for each in milacs}]
        caption = "A MiLAC's EE against the number of pilot slots, with 95% bands."
        figures.show_shares(report, "ee_vs_slots", "slots", "Pilot slots", shown, milacs, caption)


def _show_pilot_power(
    study: Study,
    arena: Arena,
    contestants: list[Contestant],
    slots: int,
    perfect: dict[str, Design],
    at_own_power: list[Row],
) -> None:
    if not (shown := [each for each in contestants if not (each.solve or each.hears_all)]):
        return
    system, rows = arena.system, []
    for step in sorted((0, *PILOT_STEPS_DB)):
        dbm = float(np.clip(system.pilot_dbm + step, -100, 100))
        there = arena.at(with_fields(system, pilot_dbm=dbm))
        for each in shown:
            row = next(row for row in at_own_power if row["method"] == each.name)
            row = _row(each.name, there.outcome(each, slots), perfect[each.name]) if step else row
            rows.append({"pilot_dbm": dbm, **row})
    caption = (
        f"EE against the pilots' power, with {slots} slot{'s' * (slots > 1)}. The baselines choose "
        "their probes and estimator at each power, and the learned estimator is not trained again."
    )
    figures.show_shares(
        study.report, "ee_vs_pilot_power", "pilot_dbm", "Pilot power (dBm)", rows, shown, caption
    )


def _show_overhead(
    study: Study, contestants: list[Contestant], outcomes: Outcomes, perfect: dict[str, Design]
) -> None:
    system, report, rows = study.setting.system, study.report, list[Row]()
    speed = 3.6 * COHERENCE * LIGHT_M_PER_S / (system.carrier_hz * SLOT_S)  # km/h, for one slot
    for name, found in outcomes.items():
        for block in BLOCKS:
            nets = {
                each.slots: net_ee(each.real, system, each.slots, block) / 1e6 for each in found
            }
            best = max(nets, key=lambda slots: nets[slots].mean())  # noqa: B023
            row = {"method": name, "block": block, "speed_km_h": speed / block, "slots": best}
            rows.append(row | statistics.means({"ee_mbit_per_j": nets[best]}))
    report.summary["net_ee"] = rows
    report.heading("After the overhead")
    report.text(
        "A block is the channel's coherence time, 0.423 over the Doppler shift, in OFDM symbols "
        "at 30 kHz. The channel is taken to stand still within it, so the model "
        f"makes no claim above {figures.MOST_KMH} km/h."
    )
    figures.show_net_ee(report, rows, contestants, speed)
    if not (rivals := [each.name for each in contestants if each.solve]):
        return
    table, net = [], {(row["method"], row["block"]): row for row in rows}
    for name in (each.name for each in contestants if not (each.solve or each.has_learned_probes)):
        leads = {
            block: net[name, block]["ee_mbit_per_j"]
            / (max(net[r, block]["ee_mbit_per_j"] for r in rivals) + 1e-30)
            for block in BLOCKS
        }
        known = perfect[name].ee.mean() / (
            max(perfect[rival].ee.mean() for rival in rivals) + 1e-30
        )
        lost = max((block for block, lead in leads.items() if lead <= 1), default=1)
        table.append(
            {
                "Method": name,
                "Lead with perfect knowledge": f"{known:.2f}",
                f"In a block of {USUAL_BLOCK}": f"{leads[USUAL_BLOCK]:.2f}",
                "Its slots": net[name, USUAL_BLOCK]["slots"],
                "Longest block without a lead": lost,
                "The lead ends by (km/h)": _last_speed(speed, lost),
            }
        )
    report.text(
        "A MiLAC's net EE over that of the best other architecture, which also estimates its "
        "channels from pilots:"
    )
    report.table(table, title="MiLAC's lead")


def _last_speed(speed: float, lost: int) -> str:
    """For the longest block without a lead, where `speed` is that of a block of one slot."""
    if lost == BLOCKS[-1]:
        return "no lead"
    return (
        f"{speed / lost:,.0f}" if speed / lost <= figures.MOST_KMH else f"over {figures.MOST_KMH}"
    )


EXPERIMENT = Experiment(lambda asked: bool(asked.pilot_slots), check_pilots, race_from_pilots)

"""Which architecture wins, over shifter loss, drive power, part loss and site power."""

from collections.abc import Sequence
from typing import Any

from tqdm import tqdm

from data import Scenario
from evaluation.experiments.experiment import Experiment
from evaluation.methods import Method
from evaluation.report import statistics
from evaluation.report.page import Report
from evaluation.standings.chart import LOOKS, winners_map
from evaluation.standings.contest import CONTENDERS, SIZING_CHANNELS, SLOTS, Contest
from evaluation.standings.hardware import (
    DEPARTURES,
    GRID,
    NAMED,
    ON_A_BOARD,
    SYSTEM_FIGURES,
    Figures,
)
from evaluation.study import Setting, Study
from milac.pilots import USUAL_BLOCK
from milac.support.command import refuse_changed

Row = dict[str, Any]
LINEAR = (
    "The amplifiers are the paper's, with a constant efficiency, and all chains stay on. MiLAC is "
    "designed by the unfolded solver, and the others by their classical ones. Add --amplifier "
    "class-b for real amplifiers, which takes far longer."
)
REAL = (
    "In each case but the set paper, each architecture has the size of amplifiers that serves "
    f"{SIZING_CHANNELS} training channels best, and the unfolded solver designs for them. A "
    "digital array switches off the antennas that do not pay, with their chains."
)


def check_standings(setting: Setting, methods: Sequence[Method]) -> None:
    others = ("topology", "stem_drive_w", "drive_power_scale", "rf_chains", "baseband_w")
    refuse_changed(setting.system, SYSTEM_FIGURES + others, "is set by --hardware-map itself")
    refuse_changed(setting.parts, ["board", "parts"], "is set by --hardware-map itself")
    refuse_changed(
        setting.evaluation, ["peak_dbm", "isolator_db"], "is set by --hardware-map itself"
    )
    refuse_changed(setting.channels, ["band", "coupling"], "does not combine with --hardware-map")
    for split in ("train", "validation"):
        if not setting.source.has_split(split):
            raise ValueError(f"--hardware-map needs {split} users, and the channels are too few")


def _row(contest: Contest, figures: Figures, from_pilots: bool = False) -> Row:
    ee = {name: contest.ee(name, figures, from_pilots) for name in CONTENDERS}
    rival = max(CONTENDERS[1:], key=lambda name: ee[name].mean())
    lead = statistics.against(ee["milac"], ee[rival])
    row = figures._asdict() | {f"{name}_mbit_per_j": each.mean() / 1e6 for name, each in ee.items()}
    row |= {f"{name}_peak_dbm": contest.peak_dbm(name, figures) for name in CONTENDERS}
    winner = "milac" if lead["ratio"] > 1 else rival
    return row | {
        "rival": rival,
        "winner": winner,
        "lead": lead["ratio"],
        "lead_ci95": lead["ratio_ci95"],
    }


def _lead(row: Row) -> str:
    return f"{row['lead']:.2f} ({LOOKS[row['rival']][0]})"


def _at_each_gain(study: Study, own: Contest) -> dict[str, Contest]:
    setting = study.setting
    if not isinstance(setting.source, Scenario):
        return {"Lead": own}
    return {
        gain: own
        if gain == setting.channels.gain
        else Contest(study, setting.changed({"gain": gain}))
        for gain in ("deepmimo", "physical")
    }


def _show_departures(study: Study, contests: dict[str, Contest], all_switch_off: bool) -> None:
    cells = {
        label: each._replace(all_switch_off=all_switch_off) for label, each in DEPARTURES.items()
    }
    for contest in contests.values():
        contest.prepare(cells.values())
    rows = {
        label: {name: _row(contest, figures) for name, contest in contests.items()}
        for label, figures in cells.items()
    }
    study.report.summary[key := "switching" if all_switch_off else "departures"] = rows
    title = "The ideal fully connected MiLAC's mean EE over the best other architecture's"
    title += ", if every architecture switches off chains" * all_switch_off
    study.report.text(f"{title}, with one of the paper's hardware parameters changed at a time:")
    table = [
        {"Assumption": label} | {name: _lead(row) for name, row in own_rows.items()}
        for label, own_rows in rows.items()
    ]
    study.report.table(table, title=title, name=key)


def _show_named(study: Study, contest: Contest) -> None:
    table, summary = [], study.report.summary.setdefault("named_hardware", {})
    contest.prepare([figures for figures, _ in NAMED.values()], from_pilots=True)
    for name, (figures, source) in NAMED.items():
        known, net = (_row(contest, figures, from_pilots) for from_pilots in (False, True))
        summary[name] = {"known": known, "from_pilots": net}
        cells = {LOOKS[each][0]: f"{known[f'{each}_mbit_per_j']:.0f}" for each in CONTENDERS}
        table.append({"Set": name, **cells, "Lead": _lead(known), "Net, from pilots": _lead(net)})
        loss = f" The MiLAC's isolators lose {figures.isolator_db:g} dB."
        study.report.text(f"{name}: {source}{loss * bool(figures.isolator_db)}")
    study.report.table(table, title="Named sets: mean EE in Mbit/J")


def _show_sizes(study: Study, contests: dict[str, Contest]) -> None:
    """The named sets behind real amplifiers."""
    sets = {name: figures for name, (figures, _) in NAMED.items() if not figures.is_linear}
    sparing = {name: figures._replace(all_switch_off=True) for name, figures in sets.items()}
    table, rows = [], study.report.summary.setdefault("sized_hardware", [])
    for gain, contest in contests.items():
        contest.prepare([*sets.values(), *sparing.values()])
        for name in sets:
            known, off = _row(contest, sets[name]), _row(contest, sparing[name])
            rows.append({"set": name, "gain": gain, "known": known, "all_switch_off": off})
            peaks = {LOOKS[each][0]: f"{known[f'{each}_peak_dbm']:g}" for each in CONTENDERS}
            place = {"Set": name} | ({"Gain": gain} if len(contests) > 1 else {})
            table.append(place | peaks | {"Lead": _lead(known), "If all switch off": _lead(off)})
    title = "Named sets: the peak output of all amplifiers in dBm"
    study.report.text(f"{title}, and MiLAC's lead, also if every architecture switches off chains:")
    study.report.table(table, title=title, name="sizes")


def _show_board(study: Study, contests: dict[str, Contest]) -> None:
    cells = {"Lead": ON_A_BOARD}
    if study.setting.evaluation.amplifier:
        cells["If all switch off"] = ON_A_BOARD._replace(all_switch_off=True)
    rows = study.report.summary["board"] = {}
    for gain, contest in contests.items():
        contest.prepare(cells.values())
        rows[gain] = {label: _row(contest, figures) for label, figures in cells.items()}
    title = f"MiLAC's lead for the set bought, as a crossbar at {ON_A_BOARD.pitch_mm:g} mm"
    study.report.text(f"{title}. The other architectures have no lines:")
    table = [
        ({"Gain": gain} if len(rows) > 1 else {}) | {name: _lead(row) for name, row in own.items()}
        for gain, own in rows.items()
    ]
    study.report.table(table, title=title, name="board")


def map_standings(study: Study, methods: Sequence[Method]) -> None:
    report, contest = study.report, Contest(study, study.setting)
    report.heading("Which architecture wins")
    report.text(
        "Each architecture is optimised anew for each set of hardware parameters. Behind active "
        "shifters each antenna has an amplifier. Passive shifters and any combiners stand behind "
        "the chains' amplifiers, and outside the named sets each shifter draws a part's drive "
        "power. Only the set bought-rated keeps its varactors within their ratings."
    )
    asked, contests = study.setting.evaluation, _at_each_gain(study, contest)
    report.text(REAL if asked.amplifier else LINEAR, is_notice=True)

    def wants(part: str) -> bool:
        return not asked.map_parts or part in asked.map_parts

    if wants("departures"):
        _show_departures(study, contests, all_switch_off=False)
    if wants("switching") and asked.amplifier:
        _show_departures(study, contests, all_switch_off=True)
    if wants("named"):
        _show_named(study, contest)
    if wants("named") and asked.amplifier:
        _show_sizes(study, contests)
    if wants("board"):
        _show_board(study, contests)
    if wants("grid"):
        _show_grid(study.report, contest)


def _show_grid(report: Report, contest: Contest) -> None:
    captions = {
        "hardware_map": "With the channel known.",
        "hardware_map_from_pilots": f"Net of the pilots, in a block of {USUAL_BLOCK} slots. All "
        "estimate with the site's Gaussian mixture, from fixed probes through their own hardware, "
        f"in the best of {', '.join(map(str, SLOTS))} slots on validation users; digital needs "
        "one.",
    }
    for from_pilots, (name, caption) in enumerate(captions.items()):
        contest.prepare(GRID, bool(from_pilots))
        cells = tqdm(GRID, name.replace("_", " "), leave=False)
        rows = {figures: _row(contest, figures, bool(from_pilots)) for figures in cells}
        report.summary[name] = [*rows.values()]
        report.figure(name, winners_map(rows), [*rows.values()], caption)


EXPERIMENT = Experiment(lambda asked: asked.hardware_map, check_standings, map_standings)

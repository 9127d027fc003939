"""Many slots with proportional-fair priorities, beside the same pools without fairness."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from classical.caching import code_fingerprint
from data.sampling import draw_users
from data.settings import check_entries
from data.source import UserPool
from evaluation import scheduling
from evaluation.experiments.experiment import Experiment
from evaluation.methods import Method
from evaluation.refereeing import refereed
from evaluation.report import plots, statistics
from evaluation.scheduling import Service
from evaluation.study import Setting, Study
from milac import System
from milac.demands import without_ceiling_warning
from milac.support.storage import fingerprint, write_csv
from milac.support.workers import Arrays, Task

USERS_PER_STREAM = 3
FAIR, GREEDY = "proportional fair", "no fairness"
_LOADED_SCHEDULER = Path(scheduling.__file__).read_bytes()

Services = dict[tuple[str, str], Service]  # by method and policy


def _code() -> str:
    return fingerprint(code_fingerprint(), _LOADED_SCHEDULER)


def _pool_size(setting: Setting) -> int:
    return setting.evaluation.pool_size or USERS_PER_STREAM * setting.source.users


def check_schedule(setting: Setting, methods: Sequence[Method]) -> None:
    source, evaluation, size = setting.source, setting.evaluation, _pool_size(setting)
    if not isinstance(source, UserPool):
        raise ValueError(
            f"--schedule needs a scenario or a file of single users [pool, N], but {source.name} "
            "holds whole channel matrices"
        )
    if size <= source.users:
        raise ValueError(f"--pool-size {size} must be more than the K = {source.users} streams")
    split = evaluation.split or "test"
    if size > (count := len(source.members(split))):
        raise ValueError(
            f"--schedule needs {size} users for a pool, and the {split} split of {source.name} "
            f"has {count}; lower --pool-size" + (" or use --split all" if split != "all" else "")
        )
    entries = evaluation.pools * size * (setting.channels.band or 1) * source.antennas
    check_entries(entries, "the channels of --pools")
    for method in methods:
        method.check_demands(["priorities"], "--schedule")


def _serve(solve: Any, H: np.ndarray, system: System, *rest: Any) -> Arrays:
    with without_ceiling_warning():
        return scheduling.serve(solve, H, system, *rest)._asdict()


def _services(study: Study, methods: Sequence[Method], H: np.ndarray) -> Services:
    evaluation, system = study.setting.evaluation, study.setting.system
    streams = study.setting.source.users
    found, tasks = dict[tuple[str, str], Any](), {}
    for method in methods:
        options = evaluation.options(streams) | study.setting.options(method)
        for policy, window in ((FAIR, evaluation.window), (GREEDY, None)):
            case = (H, method.architecture.relevant(system), streams, evaluation.slots, window)
            if method.is_cached:
                key = fingerprint(_code(), "schedule", method.name, sorted(options.items()), case)
                arguments = (partial(method.solve, **options), *case)
                tasks[method.name, policy] = Task(key, _serve, arguments, _code)
                found[method.name, policy] = None  # keeps its place in the tables
            else:
                solve = partial(refereed, method, **options)
                is_warm = method.takes_start and system.sleep_share is None
                found[method.name, policy] = _serve(solve, H, system, *case[2:], is_warm)
    found.update(zip(tasks, study.workers.map([*tasks.values()], "scheduling"), strict=True))
    return {name: Service(**arrays) for name, arrays in found.items()}


def run_schedule(study: Study, methods: Sequence[Method]) -> None:
    setting, report = study.setting, study.report
    source, evaluation, system = setting.source, setting.evaluation, setting.system
    assert isinstance(source, UserPool)
    members, size = source.members(study.split), _pool_size(setting)
    receivers = draw_users(members, evaluation.pools, size, evaluation.seed)
    H = source.user_channels(receivers.ravel())
    H = H.reshape(*receivers.shape, *H.shape[1:])
    services = _services(study, methods, H)

    mbit = system.bandwidth_hz / 1e6
    users = [
        {
            "method": name,
            "policy": policy,
            "pool": pool,
            "receiver": int(receivers[pool, user]),
            "throughput_mbit_per_s": mbit * service.throughput[pool, user],
            "slot_share": service.slot_share[pool, user],
            "pool_power_w": service.power_w[pool],
        }
        for (name, policy), service in services.items()
        for pool, user in np.ndindex(receivers.shape)
    ]
    write_csv(report.folder / "sweeps" / "schedule.csv", users)
    report.summary["schedule"] = rows = [
        {
            "method": name,
            "policy": policy,
            "ee_mbit_per_j": service.ee(system) / 1e6,
            "mean_mbit_per_s": mbit * float(service.throughput.mean()),
            "fifth_percentile_mbit_per_s": mbit * float(np.percentile(service.throughput, 5)),
            **statistics.means({"jain": service.jain}),
        }
        for (name, policy), service in services.items()
    ]
    report.heading("Scheduler")
    report.text(
        f"{len(H)} pools of {size} users share K = {source.users} streams for {evaluation.slots} "
        "slots. The channels stay fixed; the priorities, the picked users and the design change. "
        f"A priority is one over the user's rate, averaged over {evaluation.window:g} slots. EE is "
        "total bits over total joules, the 5th percentile is over all users, and Jain's index is "
        "the pools' mean."
    )
    report.table([table_row(row) for row in rows], title="Scheduler")
    _plot(study, methods, services, rows)


def table_row(row: dict[str, Any]) -> dict[str, str]:
    return {
        "Method": row["method"],
        "Policy": row["policy"],
        "Long-run EE (Mbit/J)": f"{row['ee_mbit_per_j']:.1f}",
        "Mean user (Mbit/s)": f"{row['mean_mbit_per_s']:.1f}",
        "5th percentile (Mbit/s)": f"{row['fifth_percentile_mbit_per_s']:.3g}",
        "Jain's index": statistics.with_interval(row, "jain", 3),
    }


def _plot(
    study: Study, methods: Sequence[Method], services: Services, rows: list[dict[str, Any]]
) -> None:
    figure, (spread, plane) = plots.panels(2)
    mbit = study.setting.system.bandwidth_hz / 1e6
    for method in methods:
        for policy, line in ((FAIR, "-"), (GREEDY, ":")):
            throughput = mbit * services[method.name, policy].throughput.ravel()
            spread.ecdf(throughput, color=method.colour, linestyle=line)
        own = [row for row in rows if row["method"] == method.name]
        x, y = ([row[name] for row in own] for name in ("jain", "ee_mbit_per_j"))
        plane.plot(x, y, color=method.colour, linestyle=":", marker=".")
        plane.plot(x[:1], y[:1], **method.styled(linestyle="none", markersize=7))
    spread.plot([], color="grey", label="Proportional fair")
    spread.plot([], color="grey", linestyle=":", marker=".", label="No fairness")
    spread.set_xscale("symlog", linthresh=1)
    spread.set(xlabel="A user's throughput (Mbit/s)", ylabel="Share of users", xlim=(0, None))
    plane.set(xlabel="Jain's index", ylabel="Long-run EE (Mbit/J)", xlim=(0, 1), ylim=(0, None))
    plots.shared_legend(figure)
    caption = "Top: the users' throughputs. Bottom: from no fairness (dot) to proportional fair."
    study.report.figure("schedule", figure, rows, caption)


EXPERIMENT = Experiment(lambda asked: asked.schedule, check_schedule, run_schedule)

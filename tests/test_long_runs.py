"""Kills, clusters and DDP, with real processes on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace

import distributed
import numpy as np
import pytest
import torch

import classical
import evaluate
import train
import unfold
from classical.caching import Request, solve_cached, source_fingerprint
from milac import System
from milac.support.threads import limited_threads
from milac.support.workers import Workers
from tests.helpers import ROOT, command, rayleigh, run_main, run_script
from unfold.training.module import UnfoldingTask

TRAINING = ("--layers", 3, "--batch-size", 8, "--mixture", "fixed", "--train-samples", 64)
TRAINING += ("--validation-samples", 4, "--no-tradeoff")
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


def wait_until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def kill_when(condition, arguments):
    with subprocess.Popen(arguments, stdout=subprocess.PIPE) as process:
        wait_until(lambda: condition() or process.poll() is not None)
        process.kill()
        process.communicate(timeout=60)  # returns only once no worker holds the pipe
    assert process.returncode == -signal.SIGKILL


@pytest.mark.slow
def test_killed_training_resumes_to_the_same_weights(tmp_path):
    arguments = (*TRAINING, "--steps", 62, "--validate-every", 10)
    assert run_main(train, *arguments, "--out", tmp_path / "whole") == 0
    out = tmp_path / "killed"
    kill_when(
        (out / "last.ckpt").exists, command("train.py", *arguments, "--workers", 1, "--out", out)
    )
    assert not (out / "model.pt").exists()
    for _ in range(2):  # resuming a finished run changes nothing
        assert run_main(train, *arguments, "--resume", "--out", out) == 0
        for name in ("model.pt", "last.ckpt"):
            whole, resumed = (unfold.load(folder / name) for folder in (tmp_path / "whole", out))
            torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)
            assert resumed.provenance == whole.provenance
    assert whole.predictor.scalars.any()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda each: each.name)
@pytest.mark.parametrize(
    ("module", "stage"),
    [
        (train, "unfold.training.datamodule.solve_cached"),
        (train, "unfold.training.module.UnfoldingTask.on_train_batch_end"),
        (evaluate, "evaluation.study.Study.run"),
    ],
)
def test_a_signal_fails_the_command_with_a_hint(
    tmp_path, monkeypatch, capsys, number, module, stage
):
    monkeypatch.setattr(stage, lambda *_: signal.raise_signal(number))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    arguments = (*TRAINING, "--steps", 3) if module is train else ("--samples", 2)
    status = run_main(module, *arguments, "--out", tmp_path)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert status == 128 + number
    assert "--resume" in capsys.readouterr().err.splitlines()[-1]
    assert not {"model.pt", "report.html"} & {path.name for path in tmp_path.iterdir()}


def test_under_slurm_a_stray_checkpoint_is_not_loaded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, out in ((0, "other"), (5, "clean")):
        assert run_main(train, *TRAINING, "--steps", 2, "--seed", seed, "--out", out) == 0
    (tmp_path / "job").mkdir()
    for folder in (tmp_path, tmp_path / "job"):
        shutil.copy("other/last.ckpt", folder / "hpc_ckpt_1.ckpt")
    for name, value in {"NTASKS": 1, "JOB_NAME": "job", "PROCID": 0, "LOCALID": 0}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert run_main(train, *TRAINING, "--steps", 2, "--seed", 5, "--out", "job") == 0
    job, clean, other = (
        unfold.load(f"{n}/last.ckpt").state_dict() for n in ("job", "clean", "other")
    )
    torch.testing.assert_close(job, clean, rtol=0, atol=0)
    assert not torch.equal(job["paper.policy.scalars"], other["paper.policy.scalars"])


def test_training_takes_one_thread_and_resumes_on_more(tmp_path, monkeypatch):
    def note_and_stop(*_):
        seen.append(torch.get_num_threads())
        signal.raise_signal(signal.SIGTERM)

    seen = []
    monkeypatch.setattr(UnfoldingTask, "on_train_batch_end", note_and_stop)
    with limited_threads(3):
        for more in ((), ("--threads", 2, "--resume")):
            assert run_main(train, *TRAINING, *more, "--out", tmp_path) == 143
        assert (seen, torch.get_num_threads()) == ([1, 2], 3)


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_figures_on_any_workers(
    tmp_path, empty_cache, monkeypatch
):
    arguments = (
        "--methods",
        "dinkelbach",
        "--reference",
        "none",
        "--samples",
        40,
        "--gain",
        "physical",
    )
    arguments += ("--sweep", "power_dbm=10,15,20,25,35,40")
    out = tmp_path / "killed"
    kill_when(
        lambda: len(list(empty_cache.glob("*.npz"))) >= 3,
        command("evaluate.py", *arguments, "--workers", 2, "--out", out),
    )
    paid = {path: path.stat().st_mtime_ns for path in empty_cache.glob("*.npz")}
    assert not (out / "report.html").exists()
    assert run_main(evaluate, *arguments, "--resume", "--out", out) == 0
    assert all(path.stat().st_mtime_ns == written for path, written in paid.items())

    monkeypatch.setenv("MILAC_CACHE_DIR", str(tmp_path / "other cache"))
    assert run_main(evaluate, *arguments, "--out", tmp_path / "serial") == 0
    for name in ("results.csv", "sweeps/sweep_power_dbm.csv", "figures/sweep_power_dbm.png"):
        assert (out / name).read_bytes() == (tmp_path / "serial" / name).read_bytes()


def test_the_cache_is_keyed_on_all_that_changes_a_result(empty_cache):
    first = Request(classical.dinkelbach, rayleigh(1, 2, 3), System())
    requests = [
        first,
        first._replace(solver=classical.best_known),
        first._replace(H=first.H * (1 + 1e-12)),
        first._replace(system=replace(first.system, mixer_w=1e-3)),
        first._replace(options={"limits": classical.Limits(rounds=1)}),
    ]
    designs = solve_cached([*requests, first], Workers(), "")
    assert len({float(design.ee[0]) for design in designs}) == len(list(empty_cache.iterdir())) == 5


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_serial_result(tmp_path, empty_cache, monkeypatch):
    requests = [
        Request(classical.best_known, rayleigh(48), System(), chunk=2),
        Request(
            classical.sca, rayleigh(4, 2, 4, (0, 10)), System(), {"weight": (0.0, 0.5, 1.0)}, 1
        ),
    ]
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Workers(scheduler=cluster.scheduler_address) as workers,
    ):
        victim, left_at_kill = cluster.workers[0].pid, []

        def kill_one():
            wait_until(lambda: len(list(empty_cache.glob("*.npz"))) >= 3)
            os.kill(victim, signal.SIGKILL)
            left_at_kill.append(28 - len(list(empty_cache.glob("*.npz"))))

        threading.Thread(target=kill_one, daemon=True).start()
        clustered = solve_cached(requests, workers, "")
    assert left_at_kill[0] > 0
    monkeypatch.setenv("MILAC_CACHE_DIR", str(tmp_path / "other cache"))
    for found, serial in zip(clustered, solve_cached(requests, Workers(), ""), strict=True):
        np.testing.assert_array_equal(found.W, serial.W)


@pytest.mark.slow
def test_a_worker_that_joins_with_other_code_is_refused_by_name(empty_cache):
    def edit():
        import classical.caching

        classical.caching._LOADED_CODE = "edited"

    with (
        distributed.LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster,
        Workers(scheduler=cluster.scheduler_address) as workers,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.scale(1)
        client.wait_for_workers(1)
        (address,) = client.run(edit)
        with pytest.raises(ValueError, match=f"worker 0 at {address} has other code"):
            solve_cached([Request(classical.dinkelbach, rayleigh(), System())], workers, "")
    assert not list(empty_cache.glob("*.npz"))


@pytest.mark.parametrize(
    ("name", "counts"),
    [("milac/circuit/a.py", True), ("classical/b/a.py", True), ("milac/support/a.py", False)],
)
def test_the_code_fingerprint_covers_subfolders_of_physics(tmp_path, name, counts):
    before = source_fingerprint(tmp_path)
    (tmp_path / name).parent.mkdir(parents=True)
    (tmp_path / name).write_text("Z0 = 75")
    assert (source_fingerprint(tmp_path) != before) == counts


RECORDING_TRAINER = """
import json, pathlib, sys
sys.path.insert(0, {root!r})
import train
from unfold.training.module import UnfoldingTask

def record(self, outputs, batch, index):
    seen = [batch.G.abs().sum().item(), self.model.predictor.scalars.sum().item()]
    name = f"seen-{{self.global_rank}}-{{self.global_step}}"
    pathlib.Path({folder!r}, name).write_text(json.dumps(seen))

UnfoldingTask.on_train_batch_end = record
if __name__ == "__main__":
    sys.exit(train.main())
"""


@pytest.mark.slow
def test_two_ddp_ranks_see_different_data_and_write_one_checkpoint(tmp_path):
    script = tmp_path / "recording_trainer.py"
    script.write_text(RECORDING_TRAINER.format(root=str(ROOT), folder=str(tmp_path)))
    arguments = (*TRAINING, "--steps", 4, "--validate-every", 2, "--workers", 1)
    arguments += ("--accelerator", "cpu", "--devices", 2, "--out", tmp_path / "run")
    interface = "lo" if sys.platform == "linux" else "lo0"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MASTER_ADDR", "127.0.0.1")
        patch.setenv("GLOO_SOCKET_IFNAME", interface)
        result = run_script(script, *arguments)
    assert result.returncode == 0, result.stderr
    for step in range(1, 5):
        first, second = (
            json.loads((tmp_path / f"seen-{rank}-{step}").read_text()) for rank in (0, 1)
        )
        assert first[0] != second[0]
        assert first[1] == second[1] != 0
    assert sorted(path.name for path in (tmp_path / "run").rglob("*pt")) == [
        "last.ckpt",
        "model.pt",
    ]
    assert unfold.load(tmp_path / "run/last.ckpt").predictor.scalars.sum().item() == first[1]
    kept = unfold.load(tmp_path / "run")
    step = kept.provenance["validation"]["step"]
    seen = json.loads((tmp_path / f"seen-0-{step}").read_text())[1] if step else 0
    assert kept.predictor.scalars.sum().item() == seen

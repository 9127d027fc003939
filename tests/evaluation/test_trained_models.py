"""Several checkpoints, their seeds, and the tables and figures of a paper."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, strategies
from scipy import stats

import evaluate
import train
import unfold
from evaluation.code import stock_in_torch
from evaluation.methods import built_in
from evaluation.report import latex, statistics
from tests.helpers import ROOT, compile_latex, rayleigh, run_main, run_script, shaken_model

CHANNELS = "--channel-model rayleigh --users 2 --antennas 4 --path-gain-db 20"
BRIEF = "--steps 2 --batch-size 4 --train-samples 16 --validation-samples 2 --mixture fixed"
NASTY = r"_[a]* 50% & $x^2$ \input{z} #1 <|> ~ ü 你"
OWN = """
import unfold
class Own(unfold.UnfoldedSolver):
    calls = 0
    def layer(self, *given):
        Own.calls += self.training
        assert Own.calls < LIMIT
        return super().layer(*given)
"""
pytestmark = pytest.mark.filterwarnings("ignore:::lightning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.001)
    for seed, name in enumerate(("a", "b", "x/c, d", "y/c, d")):
        model = shaken_model(seed, layers=2)
        model.provenance = {"settings": {"seed": seed}}
        unfold.save(model, tmp_path / name / "model.pt")


def compared(*checkpoints, flags="--methods unfolded", status=0):
    given = [word for each in checkpoints for word in ("--checkpoint", each)]
    rest = f"{CHANNELS} --samples 6 --out run {flags}".split()
    assert run_main(evaluate, *given, *rest) == status
    return status or json.loads(Path("run/summary.json").read_text())


def rows_of(file):
    with Path(file).open(encoding="utf-8") as text:
        return [*csv.DictReader(text)]


def test_each_checkpoint_is_a_method_with_its_own_weights():
    box = ROOT / "unfold/shipped/gnn.pt"
    summary = compared("a", "x/c, d", "y/c, d/model.pt", f"{NASTY}=b", f"net={box}")
    assert [*summary["methods"]] == ["unfolded", "a", "x/c, d", "y/c, d", NASTY, "net"]
    H = np.load("run/designs/a.npz")["H"]
    for name, run in (("a", "a"), ("y/c, d", "y/c, d"), (NASTY, "b"), ("unfolded", None)):
        ee = [float(r["ee_mbit_per_j"]) for r in rows_of("run/results.csv") if r["method"] == name]
        np.testing.assert_allclose(ee, unfold.load(run).solve(H).ee / 1e6)
    assert {"a", NASTY} < {row["method"] for row in rows_of("run/figures/ee_vs_layers.csv")}
    assert summary["methods"]["net"]["code"] == "NumPy" and len(summary["differences"]) == 15

    for figure in Path("run/figures").glob("*.pdf"):
        assert float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", figure.read_bytes())[1]) < 3.49 * 72
        assert rows_of(figure.with_suffix(".csv"))
    assert Path("run/report.html").read_text().count("Files: tables/") == 2
    tables = "\n\n".join(rf"\input{{{file}}}" for file in Path("run/tables").glob("*.tex"))
    start = r"\documentclass{article}\usepackage{booktabs}\textwidth=20in\begin{document}"
    compile_latex(start + tables + r"\end{document}", Path.cwd())

    assert run_main(evaluate, "--config", "run/settings.yaml", "--out", "again") == 0
    assert rows_of("again/results.csv") == rows_of("run/results.csv")


def test_seeds_are_one_method_in_the_comparison_and_in_sweeps():
    flags = "--methods unfolded,untrained --min-rates 0.1 --sweep min_rates=0.1,1"
    summary = compared("ours=a", "ours=b", flags=flags)
    assert [*summary["methods"]] == ["unfolded", "untrained", "ours", "ours untrained"]
    rows = [row for row in rows_of("run/results.csv") if row["method"] == "ours"]
    assert [row["training_seed"] for row in rows] == [*"000000111111"]
    ee = np.array([float(row["ee_mbit_per_j"]) for row in rows]).reshape(2, 6)
    found = summary["methods"]["ours"]
    assert found["ee_mbit_per_j"] == pytest.approx(ee.mean())
    assert found["ee_mbit_per_j_std_seeds"] == pytest.approx(ee.mean(1).std(ddof=1))
    assert found["ee_mbit_per_j_std_channels"] == pytest.approx(ee.mean(0).std(ddof=1))
    swept = next(row for row in summary["sweeps"]["sweep_min_rates"] if row["method"] == "ours")
    assert swept["ee_mbit_per_j_ci95"] == pytest.approx(found["ee_mbit_per_j_ci95"])


@pytest.mark.parametrize("spreads", [(1, 0.01), (0.01, 1), (1, 0.3)])
def test_the_intervals_cover_the_truth_in_95_of_100_studies(spreads):
    random, hits, widths = np.random.default_rng(0), [], []
    for _ in range(1000):
        channels = 5 * random.normal(size=(40, 1))
        a, b = (
            10 + channels + random.normal(size=(40, 1)) * spreads[0]
            + random.normal(size=3) * spreads[1]
            for _ in range(2)
        )  # fmt: skip
        found = statistics.difference(a + 1, b)
        own = abs(a.mean() - 10) < statistics.half_width(a)
        hits.append([own, abs(found["difference"] - 1) < found["difference_ci95"]])
        widths.append(found["difference_ci95"])
    assert np.mean(hits, 0).min() > 0.935
    paired = np.sqrt(2 * spreads[0] ** 2 / 40 + 2 * spreads[1] ** 2 / 3)
    assert np.mean(widths) < stats.t.ppf(0.975, 2) * paired


def test_a_difference_without_seeds_is_students_paired_interval():
    a, b = np.random.default_rng(0).normal(5, 1, (2, 30))
    found, interval = statistics.difference(a, b), stats.ttest_rel(a, b).confidence_interval()
    assert found["difference"] + found["difference_ci95"] == pytest.approx(interval.high)


@given(strategies.text())
def test_no_text_leaves_a_special_character_to_latex(text):
    bare = re.sub(r"\\[^a-zA-Z]", "", code := latex.escaped(text))
    assert code.isascii() and not {*"%&#\n"} & {*bare}
    assert bare.count("{") == bare.count("}") and bare.count("$") % 2 == 0


@pytest.mark.parametrize(
    ("checkpoints", "flags", "message"),
    [
        (["a", "nowhere"], "", "nowhere does not exist"),
        (["a", "tuned=b"], "", "is a method's name"),
        (["=a", "b"], "", "LABEL=FOLDER"),
        (["m=a", "m=a/model.pt"], "", "the same --seed"),
        (["m n=a", "M/n=b"], "", "would write designs/m-n.npz"),
        (["m=a", f"m={ROOT}/unfold/shipped/gnn.pt"], "", "different kinds"),
        (["a", f"{ROOT}/unfold/shipped/gnn.pt"], "--parts varactor", "not combine with --parts"),
        (["m=a", f"m={ROOT}/unfold/shipped/model.pt"], "", "differ in their class or shape"),
        (["a", "b"], "--slots 1", "one run of layers"),
    ],
)
def test_checkpoints_that_do_not_fit_are_refused(checkpoints, flags, message, capsys):
    compared(*checkpoints, flags=flags, status=2)
    assert message in capsys.readouterr().err and not Path("run").exists()


@pytest.mark.slow
def test_compared_models_take_part_in_the_other_experiments():
    flags = "--methods unfolded --frontier --frontier-samples 1 --export-circuit --target-se 2"
    summary = compared("m/1=a", "m/1=b", flags=f"{flags} --schedule --slots 2 --pools 2")
    assert "m/1 seed 1" in summary["frontier"] and Path("run/circuit/m-1-seed-1_0.csv").exists()
    assert "m/1 seed 1" in {row["method"] for row in summary["schedule"]}


@pytest.mark.slow
def test_seeds_side_by_side_are_the_runs_of_each_seed_alone(capsys):
    flags = f"{CHANNELS} {BRIEF} --layers 2 --seed 4".split()
    done = run_script("train.py", "layers", *flags, "--seeds", 2, "--workers", 2, "--out", "many")
    assert done.returncode == 0 and "seed 5: kept" in done.stdout, done.stderr
    assert run_main(train, *flags[:-1], 5, "--out", "alone") == 0
    first, second, alone = (
        unfold.load(f"{run}/last.ckpt").paper.policy.scalars
        for run in ("many/seed-4", "many/seed-5", "alone")
    )
    assert torch.equal(second, alone) and not torch.equal(first, second)
    assert run_main(train, *flags, "--seeds", 3, "--resume", "--out", "many") == 0
    assert compared("many")["methods"]["many"]["seeds"] == 3

    assert run_main(train, *flags, "--out", "many") == 2
    assert run_main(train, *flags, "--seeds", 2, "--out", "alone") == 2
    Path("many/seeds.json").unlink()
    compared("many", status=2)
    said = capsys.readouterr().err
    assert all(part in said for part in ("several seeds", "a single run", "not all finished"))


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "again"), [(1, []), (5, ["--resume"])])
def test_a_run_goes_on_once_the_users_code_is_mended(limit, again, capsys):
    flags = (
        f"--model own.py:Own {CHANNELS} {BRIEF} --layers 2 --steps 6 --validate-every 1 --out own"
    )
    Path("own.py").write_text(f"{OWN}LIMIT = {limit}")
    with pytest.raises(AssertionError):
        run_main(train, *flags.split())
    assert Path("own/last.ckpt").exists() == bool(again)
    if again:
        wider = "    def __init__(self, own):\n        super().__init__(own)\n"
        wider += "        self.a = torch.nn.Linear(1, 1)\n"
        Path("own.py").write_text(f"import torch{OWN}{wider}LIMIT = 10**9")
        assert run_main(train, *flags.split(), *again) == 2
        assert "another parameter a.weight" in capsys.readouterr().err
    Path("own.py").write_text(f"{OWN}LIMIT = 10**9")
    assert run_main(train, *flags.split(), *again) == 0
    assert "10**9" in Path("own/model_code.py").read_text()
    Path("own.py").write_text(f"{OWN}LIMIT = 10**10")
    assert run_main(train, *flags.split(), "--resume") == 2  # a finished run keeps its code

    summary = compared("own")
    codes = summary["methods"]["unfolded"]["code"], summary["stock_in_pytorch"]["code"]
    assert codes == ("PyTorch", "PyTorch") and "stock in PyTorch" in capsys.readouterr().out


def test_an_evaluation_goes_on_once_the_users_method_is_mended():
    code = "import classical\ndef mine(H, _):\n assert len(H) < {}\n return classical.mrt(H)"
    Path("mine.py").write_text(code.format(2))
    with pytest.raises(AssertionError):
        compared(flags="--methods mine.py:mine")
    Path("mine.py").write_text(code.format(1000))
    assert compared(flags="--methods mine.py:mine")["methods"]["mine"]["code"] == "own code"


def test_the_stock_model_in_pytorch_runs_no_kernel(monkeypatch):
    own = built_in(unfold.load())["unfolded"]._replace(code="PyTorch", route="paper")
    expected = own.solve(H := rayleigh(2)).ee
    monkeypatch.setattr("unfold.calling.solve_batch", None)
    np.testing.assert_allclose(stock_in_torch([own]).solve(H).ee, expected, rtol=1e-6)


@pytest.mark.slow
def test_sounders_are_compared_over_seeds_on_a_files_planar_array(capsys):
    np.save("users.npy", rayleigh(300, 1, 8, (10, 30))[:, 0])
    site = "--channels users.npy --axes pool,antennas --users 2 --array-rows 2"
    flags = f"pilots 1 {site} --steps 2 --modes 8 --validation-samples 4 --seeds 2 --out ears"
    assert run_main(train, *flags.split()) == 0
    assert unfold.load_sounder("ears/seed-1").shape.array_rows == 2
    flags = f"pilots --slots 2 {site} --checkpoint ears --samples 8 --presence 0.5 --out run"
    assert run_main(evaluate, *flags.split(), "--methods", "unfolded,omp,digital") == 0
    summary = json.loads(Path("run/summary.json").read_text())
    assert {row["method"] for row in summary["pilots"]} == {"ears", "omp", "digital"}
    assert summary["pilots"][0]["ee_mbit_per_j_std_seeds"] > 0
    for name in ("ears-seed-1-1-slots", "omp-1-slots", "digital-1-slots"):
        saved = np.load(f"run/designs/{name}.npz")
        assert not saved["p"][~saved["H"].any(-1)].any()
    said = Path("run/tables/from_pilots_to_beams.csv").read_text()
    assert "OMP, sparsity" in said and "^" not in said
    assert run_main(evaluate, *site.split(), "--out", "other") == 2
    assert "only where channels are estimated" in capsys.readouterr().err

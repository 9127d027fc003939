"""The figures score a model whose objective has its own power by the common power model."""

import csv

import pytest

import milac
from data import ChannelSettings
from evaluation.experiments import depth, frontier
from evaluation.methods import built_in
from evaluation.refereeing import refereed
from evaluation.report.page import Report
from evaluation.settings import EvaluationSettings
from evaluation.study import Setting, Study
from milac.support.workers import Workers
from tests.overrides.test_objectives import SYSTEM, Wasteful, solver

pytestmark = pytest.mark.filterwarnings("ignore:.*states its own")


@pytest.fixture
def study(tmp_path):
    asked = EvaluationSettings(samples=2, frontier_samples=1)
    setting = Setting(ChannelSettings(users=2, antennas=4, gain="physical"), SYSTEM, asked)
    return Study(setting, solver(Wasteful).variant(layers=2), Workers(1), Report(tmp_path))


def test_the_plot_against_depth_ends_at_the_tables_value(study, tmp_path):
    method, H = built_in(study.model)["unfolded"], study.draw(study.setting)
    design = refereed(method, H, SYSTEM)
    depth.plot_depth(study, H, {}, [method], {"unfolded": design})
    rows = csv.DictReader(next(tmp_path.rglob("ee_vs_layers.csv")).read_text().splitlines())
    *_, last = (float(row["ee_mbit_per_j"]) for row in rows if row["method"] == "unfolded")
    assert last == pytest.approx(design.ee.mean() / 1e6)


def test_a_boundary(study, monkeypatch):
    monkeypatch.setattr(frontier, "_methods", lambda _: {"": built_in(study.model)["unfolded"]})
    design = frontier.boundaries(study, [study.setting])[0]["unfolded"][0]
    assert design.ee == pytest.approx(milac.score(design.H, design.W, design.p, SYSTEM).ee)

"""The scene layout, from geometry as deepmimo itself writes it."""

import csv
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io

from data import ChannelSettings
from data.download import quiet_deepmimo
from data.geometry import read_geometry
from evaluation.experiments.paper.scene import show_scene
from evaluation.report.page import Report
from evaluation.settings import EvaluationSettings
from evaluation.study import Setting
from milac import System
from tests.data.test_their_scenarios import opened, write_scenario

ROOF = np.array([[0, 0, 12], [30, 0, 12], [30, 20, 12], [0, 20, 12]], float)


def add_geometry(folder, roof=ROOF, is_mesh=False):
    with quiet_deepmimo() as (deepmimo, _):
        scene = deepmimo.Scene()
        road, hill = ROOF * [9, 1, 0], ROOF * [9, 9, 1]
        for label, corners in (("buildings", roof), ("terrain", hill), ("buildings", road)):
            scene.add_object(deepmimo.PhysicalElement([deepmimo.Face(corners)], label=label))
        scene.export_data(str(folder), lossless=is_mesh)
    return folder


def corners_of(item):
    return {tuple(corner) for face in item.faces for corner in face}


def layout(folder, out):
    setting = Setting(ChannelSettings(scenario=folder), System(), EvaluationSettings(samples=2))
    show_scene(SimpleNamespace(setting=setting, split="all", report=(report := Report(out))))
    report.summary |= {"channels": {}, "settings": {}}
    report.write()
    with (out / "figures/scene_layout.csv").open() as file:
        return list(csv.DictReader(file)), (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("form", ["hull", "mesh", "mat", "nested"])
def test_each_stored_form_gives_the_building(tmp_path, form):
    folder = add_geometry(write_scenario(tmp_path / "town"), is_mesh=form == "mesh")
    if form == "mat":
        scipy.io.savemat(folder / "vertices.mat", dict(np.load(folder / "vertices.npz")))
        (folder / "vertices.npz").unlink()
    building, terrain, _ = read_geometry(opened(tmp_path if form == "nested" else folder))
    assert (building.label, terrain.label) == ("buildings", "terrain")
    assert corners_of(building) == set(map(tuple, ROOF))


def test_a_dynamic_scenario_gives_the_chosen_scenes_geometry(tmp_path):
    for scene in range(2):
        add_geometry(write_scenario(tmp_path / f"scene_{scene}", scenes=2), ROOF + scene)
    assert corners_of(read_geometry(opened(tmp_path, scene=1))[0]) == set(map(tuple, ROOF + 1))


def test_the_layout_has_the_buildings_and_every_receiver(tmp_path):
    rows, page = layout(add_geometry(write_scenario(tmp_path / "town")), tmp_path / "out")
    kinds = [row["kind"].split()[0] for row in rows]
    assert [kinds.count(kind) for kind in ("base", "receiver", "buildings")] == [1, 100, 4]
    assert "terrain" not in kinds
    assert "with its buildings" in page


@pytest.mark.parametrize(
    "damage",
    [
        lambda folder: np.savez(folder / "vertices.npz", vertices=ROOF.astype(object)),
        lambda folder: np.savez(folder / "vertices.npz", vertices=ROOF[:2]),
        lambda folder: (folder / "vertices.npz").unlink(),
        lambda folder: (folder / "objects.json").write_text("[{"),
    ],
    ids=["pickled", "too few vertices", "no vertices", "cut short"],
)
def test_unreadable_geometry_is_named_and_the_rest_is_drawn(tmp_path, damage):
    damage(folder := add_geometry(write_scenario(tmp_path / "town")))
    with pytest.warns(UserWarning, match="geometry in .*town cannot be read"):
        rows, page = layout(folder, tmp_path / "out")
    assert len(rows) == 101
    assert "cannot be read" in page


def test_a_converted_scenario_has_all_its_objects(reference_dir):
    assert len(read_geometry(opened(reference_dir / "scenarios/newyork_3p5"))) == 283

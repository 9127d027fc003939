"""Digital twins: their slopes, their fit, their reports, and the command for a laboratory."""

import csv
import re
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import classical
import milac
import unfold
from classical.calibration import command, fitting
from classical.calibration.posterior import Posterior
from classical.calibration.readings import Experiment
from milac import Bench, Board, Problem, System, Varactor
from milac.circuit.boards.beacons import plane_waves
from tests.helpers import rayleigh
from tests.milac.test_boards import setting, with_all_errors
from tests.milac.test_measured_parts import FORMS, farads_at, table

pytestmark = pytest.mark.filterwarnings(
    "error::classical.CalibrationWarning", "ignore::milac.RatingWarning"
)
BOARD, BEACONS, slow = Board.crossbar(2, 6, 8.0), plane_waves(6), pytest.mark.slow
BUILT = BOARD.as_built(1)


def error_db(twin, true, **around):
    """In F, at settings of their own."""
    C = classical.calibration_settings(twin, 8, system=around.get("system"), seed=99)
    ours, theirs = (each.mapping(C, **around) for each in (twin, true))
    return 10 * np.log10((abs(ours - theirs) ** 2).sum() / (abs(theirs) ** 2).sum())


@cache
def twin():
    return classical.calibrate(Bench(BUILT), BOARD, BEACONS)


@pytest.mark.parametrize("S", [None, milac.dipole_coupling(6, 0.3)], ids=["isolated", "coupled"])
def test_the_slopes_of_the_readings_are_those_of_the_model(S):
    board = with_all_errors(BOARD).at_carrier()
    experiment = Experiment(board, board.part_values(setting(board)[None]), BEACONS, S)
    units = {kind: mean for kind, (mean, _) in fitting.PRIORS.items()} | {"stuck": 1.0}
    slopes = dict(experiment.slopes(units))
    assert slopes.keys() == board.error_sizes().keys()
    for kind, own in slopes.items():
        way = np.random.default_rng(0).normal(size=own.shape[-1])
        moved = (board.errors[kind] + side * 1e-5 * units[kind] * way for side in (1, -1))
        above, below = (experiment.with_errors(board.errors | {kind: v}).readings() for v in moved)
        due = (above - below) / 2e-5
        np.testing.assert_allclose(own @ way, due, atol=1e-4 * abs(due).max(), err_msg=kind)


@pytest.mark.parametrize("shape", [(30, 50), (50, 30)])
def test_the_posterior_is_the_textbooks(shape):
    random = np.random.default_rng(0)
    J, values = random.normal(size=shape).astype(np.float32), random.normal(size=shape[0])
    posterior, A, other = Posterior(J, 9.0), J.astype(float), random.normal(size=(3, shape[1]))
    covariance = np.linalg.inv(np.eye(shape[1]) + A.T @ A / 9)
    step = posterior.step(values - A @ other[0], other[0])
    np.testing.assert_allclose(other[0] + step, covariance @ A.T @ values / 9, atol=1e-9)
    assert posterior.spread(other) == pytest.approx(np.trace(other @ covariance @ other.T))
    assert posterior.known.sum() == pytest.approx(shape[1] - covariance.trace(), 0.05)
    whitened = posterior.unexplained(values[:, None])[:, 0]
    np.testing.assert_allclose((A @ A.T + 9 * np.eye(len(A))) @ whitened, values, atol=1e-9)


def test_a_twin_fits_and_reports_what_it_misses():
    report, found = twin().calibration, error_db(twin(), BUILT)
    assert found < -30 < -15 < error_db(BOARD, BUILT)
    assert (report.settings, report.held_out, report.stuck, report.dead) == (32, 4, (), ())
    assert report.expected_error_db == pytest.approx(found, abs=3)
    assert report.drawn_error_db == pytest.approx(error_db(BOARD, BUILT), abs=3)
    power = np.mean(abs(Bench(BUILT)(classical.calibration_settings(BOARD))) ** 2)
    assert report.noise_db == pytest.approx(10 * np.log10(0.02**2 / power), abs=1)
    assert report.noise_db - 2 < report.error_db < report.noise_db + 4


def test_the_error_is_of_settings_that_the_fit_did_not_see():
    C = classical.calibration_settings(BOARD)
    readings = Bench(BUILT)(C)
    readings[-4:] *= 1j
    with pytest.warns(classical.CalibrationWarning, match="the twin is poor: it misses"):
        report = classical.fit_board(BOARD, C, readings, BEACONS).calibration
    assert report.error_db == pytest.approx(3, abs=0.3)


def test_a_twin_is_saved_and_keeps_its_parts_and_its_carrier(tmp_path):
    twin().save(tmp_path / "twin.npz")
    read, H = Board.load(tmp_path / "twin.npz"), rayleigh(1, 2, 6)
    assert (read.calibration, read.fingerprint) == (twin().calibration, twin().fingerprint)
    assert Problem(H, board=read, parts=Varactor(max_volts=1)).checked.part.max_volts == 1
    with pytest.raises(ValueError, match="calibrated with other parts"):
        Problem(H, board=read, parts=Varactor(ohms=2))
    with pytest.raises(ValueError, match="is set for 3.5e.09 Hz"):
        Problem(H, System(carrier_hz=28e9), board=read)


def test_a_twin_of_a_lossless_board_is_passive():
    board = Board.crossbar(2, 6, 8.0, loss_db_per_m=0, parts=Varactor(ohms=0))
    found = classical.calibrate(Bench(board), board, BEACONS, 8)
    thetas = found.scattering(classical.calibration_settings(board, seed=1))
    assert 0.97 < np.linalg.norm(thetas, 2, (1, 2)).max() <= 1 + 1e-9


def test_more_settings_begin_with_the_same_ones_and_keep_to_the_levels():
    few, many = (classical.calibration_settings(BOARD, n, control_bits=5) for n in (3, 9))
    part = Varactor().at(3.5e9)
    assert (
        np.array_equal(few, many[:3])
        and np.isin(many[many > 0], part.capacitance(part.levels(5))).all()
    )


@slow
@pytest.mark.parametrize(
    "case", ["coupled", "28 GHz", "touchstone", "finite Q", "no noise", "turned"]
)
def test_other_boards_and_benches(case, tmp_path):
    board, around = BOARD, {}
    if case == "coupled":
        around = {"coupling": milac.dipole_coupling(6, 0.3)}
    if case == "28 GHz":
        board, around = Board.crossbar(2, 6, 1.0), {"system": System(carrier_hz=28e9)}
    board = board.with_parts(milac.FiniteQ()) if case == "finite Q" else board
    built = board.as_built(2, system=around.get("system"))
    if case == "touchstone":
        board = Board.from_touchstone(
            *board.save_layout(tmp_path / "layout", [3.4e9, 3.5e9, 3.6e9])
        )
    if case == "turned":
        built = replace(built, errors=built.errors | {"feed_radians": [3, -2, 0, 0, 0, 0, 0, 0]})
    bench = Bench(built, noise=0.02 * (case != "no noise"), **around)
    found = classical.calibrate(bench, board, BEACONS, **around)
    assert bench.settings == 32 and error_db(found, built, **around) < (
        -45 if not bench.noise else -26
    )


class Foreign:
    """With what no twin has: a ripple in each C-V curve, and reflections at its antennas."""

    def __init__(self, board):
        random, self.board = np.random.default_rng(5), board.as_built(3)
        self.phases = board.layout.matrix(random.uniform(0, 6, len(board.part_names)))
        self.antennas = board.antennas
        self.S = np.diag(0.1 * np.exp(6j * random.random(board.antennas)))

    def mapping(self, C, *_):
        return self.board.mapping(C * (1 + 0.02 * np.sin(C / 4e-14 + self.phases)), coupling=self.S)


@slow
@pytest.mark.filterwarnings("ignore::classical.CalibrationWarning")
def test_more_settings_do_not_hurt_on_a_board_with_foreign_errors():
    true = Foreign(BOARD)
    twins = [classical.calibrate(Bench(true, BEACONS), BOARD, BEACONS, n) for n in (8, 32, 256)]
    errors = [error_db(each, true) for each in (BOARD, *twins)]
    assert (np.diff(errors) < [-10, -1, 0.2]).all() and errors[-1] < -20  # the reflections remain
    assert not any(each.calibration.stuck or each.calibration.dead for each in twins)


def broken(board, part, branch_siemens):
    errors = {name: np.array(values) for name, values in board.errors.items()}
    for name, value in (("stuck", 1), ("stray_s", branch_siemens.real)):
        errors.setdefault(name, np.zeros(len(board.part_names)))[part] = value
    errors["stray_f"][part] = branch_siemens.imag / (2 * np.pi * 3.5e9)
    return replace(board, errors=errors)


@slow
@pytest.mark.parametrize(
    ("siemens", "kind"),
    [(0j, "dead"), (0.025j, "stuck"), (0.05 + 0.2j, "stuck"), (5 + 0j, "dead")],
    ids=["open", "stuck", "without its bias", "shorted"],
)
def test_a_faulty_part_is_named_and_designed_around(siemens, kind):
    built = broken(BUILT, BOARD.part_names.index(name := "stream 2 to antenna 3"), siemens)
    with pytest.warns(classical.CalibrationWarning, match=f"seem {kind}: {name}\\."):
        found = classical.calibrate(Bench(built), BOARD, BEACONS)
    assert found.calibration.stuck + found.calibration.dead == (name,)
    true = Problem(rayleigh(4, 2, 6, (15, 25)), board=built)
    design = unfold.load().solve(replace(true, board=found))
    assert true.score(design).ee.mean() == pytest.approx(design.ee.mean(), 0.02)


@slow
@pytest.mark.parametrize("name", ["default", "strong"])
def test_the_reference_board_as_built(name, reference_dir, shared_boards):
    stored, built = (
        np.load(reference_dir / f"reference/boards/{name}.npz"),
        shared_boards.Board(4, 64, seed=0),
    )
    bench = shared_boards.Bench(built)
    found = classical.calibrate(bench, Board.crossbar(4, 64), bench.beacons, settings=32)
    assert bench.settings == 32
    for solve, share in ((classical.solve, 0.99), (unfold.load().solve, 0.975)):
        design = solve(Problem(stored["H"], board=found))
        ee = shared_boards.score(stored["H"], built.mapping(design.capacitance), design.p)[0]
        assert ee.mean() >= share * stored["ee_calibrated"].mean()


def measured(change):
    return lambda C: change(Bench(BUILT)(C))


def spoilt(at, value=np.nan):
    return measured(lambda readings: readings.__setitem__(at, value) or readings)


def test_a_few_missing_readings_are_left_out():
    with pytest.warns(
        UserWarning, match="8 of the 128 .* first is at setting 3, beacon 1, chain 1"
    ):
        found = classical.calibrate(spoilt(2, np.inf), BOARD, BEACONS, 16)
    assert found.calibration.settings == 15 and error_db(found, BUILT) < -25


def test_a_bench_with_a_gain_of_its_own_is_noticed():
    with pytest.warns(classical.CalibrationWarning, match=r"readings are -4\d dB from"):
        found = classical.calibrate(measured(lambda y: y / 100), BOARD, BEACONS, 16)
    assert found.calibration.error_db < -20


def test_beacons_that_tell_little_draw_a_warning():
    beacons, board = plane_waves(24, [0, 0, 0]), Board.crossbar(2, 24)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        classical.calibrate(Bench(board.as_built(), beacons), board, beacons, 4)
    assert re.search("span only 1 direction.*the twin is poor", str([w.message for w in said]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measure": spoilt(np.s_[:20])}, "160 of the 256 readings are missing or not finite"),
        ({"measure": spoilt(np.s_[..., 1], 0)}, "all readings of chain 2"),
        ({"measure": measured(abs)}, "needs their phases"),
        (
            {"measure": measured(lambda y: y.swapaxes(1, 2))},
            r"= \[32, 4, 2\], not of shape \[32, 2, 4",
        ),
        ({"measure": lambda C: None}, "not missing"),
        ({"measure": lambda C: "timeout"}, "must be an array of numbers"),
        ({"measure": None}, "measure must be a function"),
        ({"beacons": 0 * BEACONS}, "all zero, so they cannot identify"),
        (
            {"beacons": np.eye(4, 6)},
            "cannot identify the board, as none reaches antenna 5, antenna 6",
        ),
        ({"beacons": BEACONS.T}, r"beacons must be \[R, N\] numbers with N = 6"),
        ({"beacons": np.nan * BEACONS}, "NaN or infinity"),
        ({"settings": 1}, "2 or more"),
        ({"settings": 10**7}, "above the limit"),
        ({"board": "crossbar"}, "must be a milac.Board"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        classical.calibrate(
            **{"measure": (1).__truediv__, "board": BOARD, "beacons": BEACONS} | changes
        )


SMALL = "--board crossbar --users 2 --antennas 6 --pitch-mm 8 --settings 12"


def run(words, folder):
    return command.main([*words.split(), "--out", str(folder)])


def laboratory(folder, farads=farads_at):
    """It sets each bias on its own varactors, and fills in the empty table."""
    volts = [float(row["bias_volts"]) for row in csv.DictReader((folder / "settings.csv").open())]
    readings = Bench(BUILT)(BOARD.layout.matrix(farads(np.reshape(volts, (12, -1)))))
    head, *rows = (folder / "readings.csv").read_text().splitlines()
    values = (readings[tuple(int(n) - 1 for n in row.split(",")[:3])] for row in rows)
    rows = [f"{row[:-1]}{y.real},{y.imag}" for row, y in zip(rows, values, strict=True)]
    (folder / "readings.csv").write_text("\n".join([head, *rows]))
    return readings


@pytest.mark.parametrize("is_measured", [False, True])
def test_a_laboratory_goes_from_biases_to_a_twin(is_measured, tmp_path, capsys):
    part = f"--part-table {table(tmp_path, **FORMS['series'])}" * is_measured
    assert run(f"settings {SMALL} {part}", tmp_path) == 0
    readings = laboratory(tmp_path)
    assert run("fit", tmp_path) == 0 and "The twin fits 12 settings" in capsys.readouterr().out
    found = Board.load(tmp_path / "twin.npz")
    C = classical.calibration_settings(found, 8, seed=9)
    due = BUILT.mapping(BOARD.layout.matrix(farads_at(found.bias_volts(C))))
    assert np.linalg.norm(found.mapping(C) - due) < 0.06 * np.linalg.norm(due)
    polar = [
        f"{k + 1};{np.angle(y, True)};{s + 1};{r + 1};{20 * np.log10(abs(y))}".replace(".", ",")
        for (s, r, k), y in np.ndenumerate(readings)
    ]
    (tmp_path / "polar.csv").write_text(
        "\n".join(["Chain;Phase (°);Setting;Beacon;Mag (dB)", *polar[::-1]])
    )
    np.save(tmp_path / "array.npy", readings)
    for name in ("polar.csv", "array.npy"):
        assert run(f"fit --readings {tmp_path / name}", tmp_path) == 0
        np.testing.assert_allclose(
            Board.load(tmp_path / "twin.npz").mapping(C), found.mapping(C), atol=1e-4
        )
    assert (
        run(f"settings {SMALL}", tmp_path) == 2 and "holds readings.csv" in capsys.readouterr().err
    )


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "status", "message"),
    [
        (
            "readings",
            r"(?m)^3,2,1,.*",
            "3,2,1,#N/A,",
            0,
            "1 of the 96 .* setting 3, beacon 2, chain 1",
        ),
        ("readings", r"(?m)^12,.*", "", 0, "8 of the 96 readings are missing"),
        ("readings", r"(?m)^3,2,1,", "3,2,2,", 2, "line 21 repeats the setting and beacon"),
        ("readings", r"(?m)^1,1,1,", "0,1,1,", 2, "setting on line 2 must be from 1 to 12"),
        ("readings", r"(?m)^1,1,1,[^,]*", "1,1,1,over", 2, "line 2 has 'over' as its real"),
        ("readings", r"(?m)^(\d+,\d,\d),.*", r"\1,,", 2, "needs readings in columns real and imag"),
        ("readings", "chain", "x", 2, "needs a header with the columns setting, beacon, chain"),
        (
            "settings",
            r"(?m)^(2,3,.*),[\d.]+$",
            r"\1,1.0",
            2,
            "part 3 in setting 2 is not that of its",
        ),
        ("settings", r"(?m)^2,3,.*", "", 2, "no value in range for part 3 in setting 2"),
    ],
)
def test_a_table_with_gaps_or_slips(name, pattern, replacement, status, message, tmp_path, capsys):
    run(f"settings {SMALL}", tmp_path), laboratory(tmp_path)
    (file := tmp_path / f"{name}.csv").write_text(re.sub(pattern, replacement, file.read_text()))
    assert run("fit", tmp_path) == status and re.search(message, capsys.readouterr().err)
    assert (tmp_path / "twin.npz").exists() == (status == 0)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("settings", "give the board as --board"),
        ("fit", "holds no board.npz"),
        ("fit --pitch-mm 2", "belongs to the command settings"),
        ("fit --part-ohms 2", "--part-ohms applies only"),
        (f"settings {SMALL} --readings x.csv", "belongs to the command fit"),
        (f"settings {SMALL} --beacons b.npy --beacon-angles 0", "not both"),
    ],
)
def test_the_command_refuses(words, message, tmp_path, capsys):
    assert run(words, tmp_path / "lab") == 2 and message in capsys.readouterr().err
    assert not (tmp_path / "lab").exists()


def test_a_board_without_lines_is_calibrated():
    bench = Bench(built := (drawn := Board.crossbar(1, 1)).as_built())
    twin, farads = classical.calibrate(bench, drawn, bench.beacons), setting(drawn)
    errors = [abs(each.mapping(farads) - built.mapping(farads)).max() for each in (twin, drawn)]
    assert errors[0] < errors[1] / 3

"""A board's physics, against circuit simulators that share no code with it, and its files."""

import json
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import skrf
import torch
from hypothesis import given, strategies

import milac
import unfold
from classical.boards.compiled import for_search
from milac import Board, FiniteQ, Problem, System, Varactor
from milac.circuit.ratings import with_peak_volts
from milac.support.storage import read_arrays, write_arrays
from tests.helpers import over_a_band, rayleigh

pytestmark = pytest.mark.filterwarnings("ignore::milac.RatingWarning")
LINES = {"line_ohms": 65.0, "permittivity": 3.3, "loss_db_per_m": 30.0}
BOARD, H = Board.crossbar(2, 3, 4.0, **LINES), rayleigh(2, 2, 3, (15, 25))
HERTZ = np.linspace(3.4e9, 3.6e9, 5)
ROLES = ["stream 1", "stream 2", "antenna 1", "antenna 2", "antenna 3"]
model = cache(lambda: unfold.load().at_depth("boards", 12))


def setting(board=BOARD, seed=0):
    farads = np.random.default_rng(seed).uniform(0.5e-12, 1.2e-12, len(board.part_names))
    return board.layout.matrix(farads)


def with_all_errors(board, seed=0):
    """Every kind, and one part that is wholly stuck."""
    random, sizes = np.random.default_rng(seed), board.error_sizes()
    most = {"bend": 0.1, "stuck": 0.3, "stray_s": 1e-3, "line_loss": 1, "line_length": 0.1}
    most |= {"pad_f": 50e-15, "crosstalk_f": 30e-15}
    errors = {n: random.uniform(0, top, sizes[n]) for n, top in most.items() if n in sizes}
    errors["stuck"][1] = 1
    return replace(board, errors=board.as_built(seed).errors | errors)


@cache
def simulated():
    """BOARD's lines by scikit-rf, with a port in place of each part. Also each port's role."""
    frequency = skrf.Frequency.from_f(HERTZ, unit="Hz")
    gamma = 30 / 20 * np.log(10) + 2j * np.pi * HERTZ * 3.3**0.5 / 299792458
    media = skrf.media.DefinedGammaZ0(frequency, z0_port=50, z0=65, gamma=gamma)
    grid = [(k, n) for k in range(2) for n in range(3)]
    nodes, joints = {(side, *at): [] for side in "sa" for at in grid}, []
    for k, n in grid:
        for side, other in (("s", (k, n + 1)), ("a", (k + 1, n))):
            if other in grid:
                line = media.line(4e-3, "m", name=f"{side}{k}{n}")
                nodes[side, k, n].append((line, 0))
                nodes[(side, *other)].append((line, 1))
    outer = dict(
        zip(ROLES, [("s", 0, 0), ("s", 1, 0), *(("a", 0, n) for n in range(3))], strict=True)
    )
    ends = {name: [node] for name, node in outer.items()}
    ends |= {f"part, {name}, ground": [node] for name, node in outer.items()}
    ends["part, stream 1, stream 2"] = [outer["stream 1"], outer["stream 2"]]
    ends |= {f"part, s{k + 1}, a{n + 1}": [("s", k, n), ("a", k, n)] for k, n in grid}
    # A series junction: the first port sees the second's voltage less the third's.
    series = np.tile([[1, 2, -2], [2, 1, 2], [-2, 2, 1]], (5, 1, 1)) / 3
    for index, (role, own) in enumerate(ends.items()):
        port = (skrf.circuit.Circuit.Port(frequency, role), 0)
        junction = skrf.Network(frequency=frequency, s=series, z0=50, name=f"junction{index}")
        joints += [[port, (junction, 0)]] * (len(own) - 1)
        for place, node in enumerate(own, 1):
            nodes[node].append((junction, place) if own[1:] else port)
    connections = [*joints, *nodes.values()]
    roles = [each.name for joint in connections for each, _ in joint if each.name in ends]
    return skrf.circuit.Circuit(connections).network, roles


@pytest.fixture
def layout(tmp_path):
    """The Touchstone file, and its table."""
    (network, roles), table = simulated(), tmp_path / "ports.csv"
    network.write_touchstone(tmp_path / "layout", form="ri")
    table.write_text("port,role\n" + "".join(f"{n},{r}\n" for n, r in enumerate(roles, 1)))
    return tmp_path / "layout.s17p", table


def test_the_crossbar_is_what_scikit_rf_makes_of_its_lines_and_parts():
    (network, roles), C = simulated(), setting()
    for role in [each for each in roles if each.startswith("part")]:
        ends = [int(n) - 1 + 2 * (side == "a") for side, n in re.findall(r" ([sa])\D*(\d)", role)]
        siemens = Varactor().admittance(C[ends[0], ends[-1]], HERTZ)
        load = skrf.Network(frequency=network.frequency, y=siemens[:, None, None], z0=50)
        network = skrf.network.connect(network, roles.index(role), load, 0)
        roles = [each for each in roles if each != role]
    order = [*map(roles.index, ROLES)]
    ours = [BOARD.scattering(C, hertz) for hertz in HERTZ]
    np.testing.assert_allclose(ours, network.s[:, order][:, :, order], atol=1e-7)


@pytest.mark.parametrize("channels", [H, over_a_band(1, 3, 2, 3)], ids=["narrow", "band"])
def test_a_touchstone_file_of_the_crossbar_gives_the_same_ee(layout, channels):
    board, S = Board.from_touchstone(*layout), milac.dipole_coupling(3)
    for around in ({}, {"coupling": S}):
        drawn, read = (Problem(channels, board=each, **around) for each in (BOARD, board))
        design = model().solve(drawn)
        np.testing.assert_allclose(read.score(design).ee, design.ee, 1e-6)
        np.testing.assert_allclose(read.score(design).peak_volts, design.peak_volts, 1e-5)


def test_a_layout_is_saved_as_it_is_read(tmp_path):
    errors = with_all_errors(BOARD).errors
    board = replace(BOARD, errors={n: errors[n] for n in ("line_ohms", "pad_f", "crosstalk_f")})
    read = Board.from_touchstone(*board.save_layout(tmp_path / "a.b", HERTZ))
    again = Board.from_touchstone(*read.save_layout(tmp_path / "again", 3.5e9))
    for each in (read, again):
        np.testing.assert_allclose(each.mapping(setting()), board.mapping(setting()), atol=1e-10)


def test_a_files_lines_take_errors_as_a_crossbars_do(layout):
    errors = {"line_ohms": 0.05, "line_length": 0.02}
    drawn, read = (
        replace(b, errors={n: np.full(b.error_sizes()[n], each) for n, each in errors.items()})
        for b in (BOARD, Board.from_touchstone(*layout))
    )
    np.testing.assert_allclose(read.mapping(setting()), drawn.mapping(setting()), atol=1e-6)


def test_parts_without_a_place_keep_the_order_of_their_ports(layout):
    roles = [role.partition(",")[0] for role in simulated()[1]]
    placed, bare = Board.from_touchstone(*layout), Board.from_touchstone(layout[0], roles)
    farads = dict(zip(placed.part_names, placed.part_values(setting()), strict=True))
    C = bare.layout.matrix(np.array([farads[name] for name in bare.part_names]))
    assert placed.fixed.is_placed and not bare.fixed.is_placed
    np.testing.assert_allclose(bare.mapping(C), placed.mapping(setting()), atol=1e-12)


def test_the_shared_scorer_agrees(shared_boards):
    for users, antennas, pitch_mm in ((4, 64, 1.0), (1, 1, 1.0), (3, 3, 20.0)):
        C = setting(board := Board.crossbar(users, antennas, pitch_mm))
        theirs = shared_boards.Board(users, antennas, pitch_mm).mapping(C, 3.45e9)
        np.testing.assert_allclose(board.mapping(C, 3.45e9), theirs, atol=1e-11)


@pytest.mark.parametrize("S", [None, milac.dipole_coupling(3, 0.3)], ids=["isolated", "coupled"])
def test_without_its_lines_it_is_the_lumped_star(S):
    design = unfold.load().tune(H, coupling=S)
    on_board = Problem(H, board=Board.crossbar(2, 3, 1e-6), coupling=S).score(design)
    for name in ("analog", "peak_volts", "ee"):
        np.testing.assert_allclose(getattr(on_board, name), getattr(design, name), 1e-4, 1e-5)
    np.testing.assert_allclose(milac.power_flow(on_board), milac.power_flow(design), 1e-4)


sizes = strategies.integers(1, 4)


@given(sizes, sizes, strategies.floats(0.01, 60), strategies.integers(0, 99), strategies.booleans())
def test_it_is_reciprocal_and_passive_and_its_kernel_agrees(
    users, more, pitch_mm, seed, is_lossless
):
    board = Board.crossbar(
        users, users + more - 1, pitch_mm, loss_db_per_m=0, parts=Varactor(ohms=0)
    )
    board = (board if is_lossless else with_all_errors(board, seed)).at_carrier()
    theta = board.scattering(setting(board, seed))
    gains = np.linalg.svd(theta, compute_uv=False)
    np.testing.assert_allclose(theta, theta.T, atol=1e-9)
    assert gains[0] < 1 + 1e-9 and (gains[-1] > 1 - 1e-9) == is_lossless
    network = board.network(HERTZ[:3], milac.dipole_coupling(board.antennas) if seed % 2 else None)
    farads = torch.tensor(np.stack([board.part_values(setting(board, n)) for n in range(4)]))
    own, fast = (each.voltages(farads) for each in (network, for_search(network)))
    for name in ("leaving", "across"):
        np.testing.assert_allclose(getattr(fast, name), getattr(own, name), atol=1e-7)


@pytest.mark.parametrize("twin", [lambda network: network, for_search], ids=["model", "kernel"])
def test_its_first_and_second_slopes_are_right(twin):
    board = with_all_errors(BOARD).at_carrier()
    network = twin(board.network(HERTZ[:2], milac.dipole_coupling(3)))
    x = torch.tensor(1e12 * board.part_values(setting()[None]), requires_grad=True)

    def outputs(x):
        waves = network.voltages(x / 1e12)
        return network.currents(waves), network.peak_gains(x / 1e12, waves) / 100

    assert torch.autograd.gradcheck(outputs, x, fast_mode=True)
    assert torch.autograd.gradgradcheck(outputs, x, fast_mode=True)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize(
    ("board", "S", "frequencies"),
    [
        (BOARD, None, 3),
        (Board.crossbar(2, 3, 4.0, loss_db_per_m=0), milac.dipole_coupling(3), 1),
        (with_all_errors(BOARD), None, 1),
        (with_all_errors(BOARD.with_parts(FiniteQ())), milac.dipole_coupling(3), 1),
    ],
    ids=["drawn", "lossless lines", "built", "built of finite Q"],
)
def test_ngspice_gives_its_mapping_and_its_voltages(board, S, frequencies, tmp_path):
    design = model().solve(Problem(H[0], board=board, coupling=S))
    (file := tmp_path / "board.cir").write_text(milac.spice_netlist(design, part_voltages=True))
    out = subprocess.run(["ngspice", "-b", file], capture_output=True, text=True, timeout=60).stdout
    pairs = re.findall(r"^\S+ = (\S+),(\S+)$", out, re.M)
    found = np.array(pairs, float).view(complex).reshape(frequencies, 2, -1).swapaxes(1, 2)
    for hertz, columns in zip(
        [3.45e9, 3.5e9, 3.55e9] if frequencies > 1 else [3.5e9], found, strict=True
    ):
        F = board.mapping(design.capacitance, hertz, coupling=S)
        np.testing.assert_allclose(columns[:3], F, atol=1e-7)
    peaks = np.sqrt(2 * 50 * abs(found[frequencies // 2, 3:]) ** 2 @ (System().alpha * design.p))
    ours = design.peak_volts[tuple(board.layout.ends)]
    np.testing.assert_allclose(ours, peaks, 1e-6, 1e-9)


def test_the_other_exports_have_the_lines(tmp_path):
    design = model().solve(Problem(over_a_band(1, 2, 2, 3), board=with_all_errors(BOARD)))[0]
    (tmp_path / "theta.s5p").write_text(milac.band_touchstone(design))
    network = skrf.Network(tmp_path / "theta.s5p")
    np.testing.assert_allclose(network.s[[1, 3], 2:, :2], design.analog, atol=1e-12)
    rows, board = milac.part_rows(design), design.board
    assert [row["part"] for row in rows][:3:2] == ["stream 1 to ground", "stream 1 to antenna 1"]
    assert [row["bias_volts"] for row in rows] == pytest.approx(
        board.bias_volts(design.capacitance)
    )
    volts = with_peak_volts(design, System(), board.parts).peak_volts
    np.testing.assert_allclose(volts, design.peak_volts, 1e-10)
    with pytest.raises(ValueError, match="do not give the design's F"):
        milac.part_rows(design, parts=Varactor(ohms=9))


def test_a_file_exports_what_it_covers(layout, tmp_path):
    board = Board.from_touchstone(
        *Board.from_touchstone(*layout).save_layout(tmp_path / "one", 3.5e9)
    )
    design = model().solve(Problem(H[0], board=board))
    (tmp_path / "theta.s5p").write_text(milac.band_touchstone(design))
    np.testing.assert_allclose(skrf.Network(tmp_path / "theta.s5p").s[:, 2:, :2], [design.analog])
    with pytest.raises(ValueError, match="a board from a Touchstone file has no equivalent"):
        milac.spice_netlist(design)


@pytest.mark.parametrize(
    "rewritten",
    [
        lambda text: text.replace(",", ";").upper(),
        lambda text: "\ufeffMy board\n\n" + text.replace(",", "\t").replace("\n", "\r\n"),
        lambda text: text.partition("\n")[2].replace(",", " "),
        lambda text: re.sub(r"(stream|antenna) ", r"\1,", text),
        lambda text: re.sub(
            r"(stream |antenna |s|a)(\d)", lambda m: f"{m[1]}{int(m[2]) - 1}", text
        ),
        lambda text: re.sub(r"(?m)^(\w+),(.*)$", r'"\2",\1,ask Kim', text).replace(
            "ask Kim", "note", 1
        ),
        lambda text: re.sub(r"(?m)^(\w+),([^,\n]+)(.*)$", r'"\3",\2,\1', text).replace(
            '""', "joins", 1
        ),
    ],
    ids=["semicolons", "title", "spaces", "numbers apart", "from zero", "notes", "reversed"],
)
def test_a_table_of_ports_as_people_write_it(layout, rewritten):
    right, (network, table) = Board.from_touchstone(*layout), layout
    table.write_text(rewritten(table.read_text()), "utf-8")
    assert Board.from_touchstone(network, table).fingerprint == right.fingerprint


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (r"(?m)^17,.*", "", "ports 1 to 17 of the Touchstone file, and port 17 is missing"),
        (r"(?m)^17,", "18,", "port 17 is missing"),
        (r"(?m)^17,", "16,", "names port 16 twice"),
        (r"(?m)^17,", "last,", "has no port number"),
        (r"(\d),stream 2", r"\1,stream 1", "must number its 2 streams from 1, and each once"),
        (r"(\d),stream \d", r"\1,part", "names no stream"),
        (r"(\d),antenna [23]", r"\1,part", "2 streams, and only 1 antennas"),
        (r"s1, a1", "s1, a7", "joins antenna 7, which no port is"),
        (r"part, s1, a1", "probe", "is 'probe', and the table takes"),
    ],
)
def test_wrong_ports_are_refused(layout, pattern, replacement, message):
    layout[1].write_text(re.sub(pattern, replacement, layout[1].read_text()))
    with pytest.raises(ValueError, match=f"ports.csv: .*{message}"):
        Board.from_touchstone(*layout)


def rewritten_network(layout, change):
    network = simulated()[0].copy()
    (change(network) or network).write_touchstone(layout[0].with_suffix(""), form="ri")
    return layout


def test_a_file_with_gain_or_without_reciprocity_is_refused(layout):
    def scaled(factor, at=np.s_[:]):
        return lambda network: network.s.__setitem__(at, network.s[at] * factor + (factor < 0))

    with pytest.raises(
        ValueError, match=r"not passive: its largest singular value is 1\.0\d+ at 3.6"
    ):
        Board.from_touchstone(*rewritten_network(layout, scaled(1.01, -1)))
    with pytest.raises(ValueError, match=r"not reciprocal: S\(1,3\) and S\(3,1\) differ"):
        Board.from_touchstone(*rewritten_network(layout, scaled(-1, np.s_[:, 0, 2])))
    with pytest.warns(UserWarning, match="is taken as 1"):
        board = Board.from_touchstone(*rewritten_network(layout, scaled(1.001)))
    assert np.linalg.norm(board.fixed.scattering(HERTZ, {}), 2, (1, 2)).max() < 1 + 1e-12


def test_a_file_must_cover_the_band_finely(layout, tmp_path):
    board = Board.from_touchstone(*layout)
    Problem(H, System(bandwidth_hz=1e9), board=board)  # one subcarrier needs the carrier alone
    for channels, system in ((H, System(carrier_hz=3.7e9)), (H[None], System(bandwidth_hz=1e9))):
        with pytest.raises(ValueError, match="covers 3.4 to 3.6 GHz, and misses the band"):
            Problem(channels, system, board=board)
    for hertz in ([1e9, 6e9], [1e9, 2e9, 5e9, 6e9]):
        with pytest.warns(UserWarning, match="too coarse"):
            Board.from_touchstone(*BOARD.save_layout(tmp_path / "few", hertz)).mapping(setting())


class Mine(Varactor):
    pass


def test_a_board_is_saved_whole(layout, tmp_path):
    file = tmp_path / "board.npz"
    for board in (BOARD, BOARD.with_parts(FiniteQ(q=9)), Board.from_touchstone(*layout)):
        (board := with_all_errors(board)).save(file)
        assert Board.load(file).fingerprint == board.fingerprint != BOARD.fingerprint
        assert np.array_equal(Board.load(file).mapping(setting()), board.mapping(setting()))
    BOARD.with_parts(Mine(ohms=3)).save(file)
    assert Board.load(file, parts=Mine(ohms=3)).parts == Mine(ohms=3)
    with pytest.raises(ValueError, match="is for parts of the class Mine"):
        Board.load(file)


def test_a_foreign_newer_or_damaged_file_is_refused(tmp_path):
    with_all_errors(BOARD).save(file := tmp_path / "board.npz")
    arrays = read_arrays(file)
    newer = json.dumps(json.loads(arrays["board"].tobytes()) | {"format": 2}).encode()
    for content, message in (
        ({"wiring": np.eye(2)}, "holds no board"),
        (arrays | {"board": np.frombuffer(newer, np.uint8)}, "format version 2.*upgrade"),
        (arrays | {"error.scale": np.zeros(3)}, "is damaged"),
    ):
        write_arrays(file, content)
        with pytest.raises(ValueError, match=message):
            Board.load(file)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Board.crossbar(3, 2), "more users than antennas"),
        (lambda: Board.crossbar(2, 3, 0), "pitch_mm must be at least"),
        (lambda: Board.crossbar(2, 3, permittivity=0.5), "permittivity must be at least 1"),
        (lambda: Board.crossbar(2, 3, parts="varactor"), "parts must be a part"),
        (lambda: replace(BOARD, errors={"scales": [0]}), "and not 'scales'"),
        (lambda: BOARD.mapping(np.ones((5, 5))), "do not fit this board's wiring"),
        (lambda: BOARD.mapping(setting()[:4]), r"takes capacitances \[..., 5, 5\]"),
        (lambda: BOARD.mapping(setting(), -1), "positive number of hertz"),
        (lambda: BOARD.with_parts(FiniteQ()).bias_volts(setting()), "FiniteQ has no bias"),
        (lambda: Problem(H, board="crossbar"), "must be a milac.Board"),
        (lambda: Problem(H[:, :1], board=BOARD), r"for K, N = \(2, 3\), and .* \(1, 3\)"),
        (lambda: Problem(H, board=BOARD, wiring="full"), "has its own wiring"),
        (lambda: Problem(H, System(topology="stem"), board=BOARD), "topology"),
        (lambda: Problem(H, board=BOARD, architecture="digital"), "a board does not combine"),
        (lambda: Problem(H, board=BOARD).score(unfold.load().solve(H)), "has no capacitances"),
        (lambda: Problem(H, board=BOARD).score(unfold.load().tune(H, wiring="full")), "wiring"),
        (lambda: Problem(H, board=type("Own", (Board,), {"mapping": 0})(BOARD.fixed)), "mapping"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()

"""Each form of a Touchstone file is read right, or refused with the cause."""

import numpy as np
import pytest

import milac
from data import read_coupling
from tests.data.writers import read, warned_by
from tests.helpers import rayleigh

V2 = "[Version] 2.0\n{}\n[Number of Ports] {}\n[Number of Frequencies] 1\n{}\n"
V2 += "[Network Data]\n{}[End]\n"


def passive(ports):
    """An S whose entries all differ, but for its symmetry."""
    S = rayleigh(1, ports, ports, (0, 0))[0]
    return 0.6 * (S + S.T) / np.linalg.norm(S + S.T, 2)


def impedances(S):
    return 50 * np.linalg.solve(np.eye(len(S)) - S, np.eye(len(S)) + S)


def referred(Z, ohms):
    """S of travelling waves."""
    z = Z / np.sqrt(ohms) / np.sqrt(ohms)[..., None] if np.ndim(ohms) else Z / ohms
    return np.linalg.solve(z + np.eye(len(Z)), z - np.eye(len(Z)))


def lines(rows, frequency=3.5, form="ri", pairs=4):
    def pair(z):
        size = 20 * np.log10(abs(z)) if form == "db" else abs(z)
        parts = (z.real, z.imag) if form == "ri" else (size, np.angle(z, deg=True))
        return "{:.13e} {:.13e}".format(*parts)

    rows = [rows.T.ravel()] if getattr(rows, "shape", None) == (2, 2) else rows
    chunks = [row[n : n + pairs] for row in rows for n in range(0, len(row), pairs)]
    return f"{frequency} " + "".join(" ".join(map(pair, chunk)) + "\n" for chunk in chunks)


def second(rows, keywords="", options="# GHz S RI R 50", ports=5):
    return V2.format(options, ports, keywords, lines(rows))


def opened(folder, name, content, ports):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return warned_by(read_coupling, folder / name, ports, 3.5e9)


S, PAIR, RI = passive(5), passive(2), "# GHz S RI R 50\n"
Z, OHMS = impedances(S), np.array([40.0, 75, 75, 40, 60])
Y, PLAIN = np.linalg.inv(Z), RI + lines(0.9 * S, 3.4) + lines(S) + lines(1.1 * S, 3.6)
# D3,2 S5 C1,4 D1,4 C3,2, from the ports' voltages and currents to the modes'.
ORDER = "[Reference] 40 75 75 40 60\n[Mixed-Mode Order] D3,2 S5 C1,4\nD1,4 C3,2"
SIGNS = np.array(
    [[0, -1, 1, 0, 0], [0, 0, 0, 0, 1], [1, 0, 0, 1, 0], [1, 0, 0, -1, 0], [0, 1, 1, 0, 0]]
)
VOLTS, MODE_OHMS = SIGNS * np.c_[[1, 1, 0.5, 1, 0.5]], np.array([150, 60, 20, 80, 37.5])
Z_MODES = VOLTS @ Z @ VOLTS.T
LOSSY = OHMS - 1j * np.arange(5)
NOTED = "! Gamma ! 0 70 0 70\n! Port Impedance{} {} {} {}\n! {} {} {} {} {} {}\n".format(
    *LOSSY.view(float)
)
TERMINALS = "! Port Impedance" + "\n! ".join(
    " ".join(f"{r} 0" for r in row) for row in np.diag(OHMS)
)

FORMS = {
    "defaults": "#\n" + lines(S, form="ma"),
    "no parameter": "# GHz MA R 50\n" + lines(S, form="ma"),
    "any order and case": "#r 75 Db s mHZ\n" + lines(referred(Z, 75), 3500, "db"),
    "only a unit": "# khz ! of the sweep\n" + lines(S, 3.5e6, "ma"),
    "R joined": "# Hz S RI R=75\n" + lines(referred(Z, 75), 3.5e9),
    "R for each port": "# RI R 40 75 75 40 60\n" + lines(referred(Z, OHMS)),
    "normalised Z": "# Z RI R 75\n" + lines(Z / 75),
    "normalised Y": "# Y MA R 75\n" + lines(Y * 75, form="ma"),
    "Z in ohms": second(Z, "[Reference] 40 75 75 40 60", "# Z RI R 75"),
    "Y in siemens": second(Y, options="# Y RI R 75").replace("2.0", "2.1", 1),
    "references": second(referred(Z, OHMS), "[REFERENCE]\n40 ! first\n! more\n75 75\n40 60"),
    "lower": second([row[: n + 1] for n, row in enumerate(S)], "[Matrix Format] Lower"),
    "upper": second([row[n:] for n, row in enumerate(S)], "[matrix format] UPPER ! half"),
    "information": second(S, "[Begin Information]\n[Maker] us\n1 2 3\n# a\n[End Information]"),
    "mixed-mode S": second(referred(Z_MODES, MODE_OHMS), ORDER),
    "mixed-mode Z": second(Z_MODES, ORDER, "# Z RI"),
    "mixed-mode Y": second(np.linalg.inv(Z_MODES), ORDER, "# Y RI"),
    "HFSS": "!Data is not renormalized\n# GHZ S RI\n" + lines(referred(Z, LOSSY)) + NOTED,
    "HFSS terminals": "# GHZ S RI\n" + lines(referred(Z, OHMS)) + TERMINALS,
    "remarks": "! Port impedance is 75 ohm\n! Gamma match\n! Port 1\n"
    + PLAIN.replace("\n", " ! 1\n\n"),
    "one line": RI + lines([S.ravel()], pairs=25),
    "a number a line": V2.format(RI, 5, "", lines(S).replace(" ", "\n")),
    "tabs and CRLF": "\ufeff" + PLAIN.replace(" ", "\t").replace("\n", "\r\n") + "\x1a",
    "CR": PLAIN.replace("\n", "\r"),
    "UTF-16": PLAIN.encode("utf-16"),
    "Latin-1": ("! at 25 \xb0C\n" + PLAIN).encode("latin-1"),
    "Fortran": PLAIN.replace("e", "D"),
    "decimal commas": PLAIN.replace(".", ","),
    "commas between": RI + lines(S).replace(" ", ", "),
    "falling and repeated": RI + lines(0 * S, 4) + lines(S) + lines(S) + lines(0 * S, 3),
    "no S at zero hertz": "# Z RI R 1\n" + lines(np.full((5, 5), np.inf), 0) + lines(Z),
}


@pytest.mark.parametrize("name", ["array.s5p", "ARRAY.S5P", "array.ts", "array.snp"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_s_without_a_warning(form, name, tmp_path):
    found, warned = opened(tmp_path, name, FORMS[form], 5)
    np.testing.assert_allclose(found, S, atol=1e-11)
    assert not warned


def hybrid(z):
    return np.array([[np.linalg.det(z), z[0, 1]], [-z[1, 0], 1]]) / z[1, 1]


H_PAIR, H_NORMALISED = hybrid(impedances(PAIR)), hybrid(impedances(PAIR) / 75)
NOISE = "3.5 0.7 0.64 69 0.38\n18 2.7 0.46 -33 0.4\n"


@pytest.mark.parametrize(
    "content",
    [
        "# H RI R 75\n" + lines(H_NORMALISED),
        "# G RI R 75\n" + lines(np.linalg.inv(H_NORMALISED)),
        second(H_PAIR, "[Two-Port Data Order] 21_12", "# H RI", 2),
        second(np.linalg.inv(H_PAIR).T, "[Two-Port Data Order] 12_21 ! not 21_12", "# G RI", 2),
        second(
            [PAIR[0, :1], PAIR[1]], "[Two-Port Data Order] 21_12\n[Matrix Format] Lower", ports=2
        ),
        RI + lines(0 * PAIR, 3) + lines(PAIR) + NOISE,
        RI + lines(PAIR, pairs=2),
        second(PAIR, "[Number of Noise Frequencies] 2", ports=2).replace(
            "[End]", f"[Noise Data]\n{NOISE}[End]"
        ),
    ],
    ids=["H", "G", "H 21_12", "G 12_21", "triangle", "noise", "wrapped", "noise in version 2"],
)
def test_each_form_of_a_two_port(content, tmp_path):
    found, warned = opened(tmp_path, "pair.s2p", content, 2)
    np.testing.assert_allclose(found, PAIR, atol=1e-11)
    assert not warned


DAMAGED = {
    "the frequency on line 22 does not have the 50 numbers": PLAIN[:-30],
    "the frequency on line 2 does not": PLAIN.replace(f" {0.9 * S[0, 0].imag:.13e}", "", 1),
    "its name says 5 ports, and its lines hold 2 x 2": RI + lines(PAIR),
    r"1 frequencies, and its \[Number of Frequencies\] is 3": second(S).replace("ies] 1", "ies] 3"),
    "3.5 GHz more than once, with different values": PLAIN + lines(0.5 * S),
    "line 2 is not all numbers": PLAIN.replace("3.4 ", "3.4GHz "),
    "unknown or repeated 'xy'": PLAIN.replace("RI", "XY"),
    "unknown or repeated 'mhz'": PLAIN.replace("RI", "RI MHz"),
    "R takes positive resistances": PLAIN.replace("R 50", "R -50"),
    "negative magnitude": PLAIN.replace("RI", "MA"),
    "NaN or infinity at 3.5 GHz": RI + lines(np.nan * S),
    "H parameters are for two ports": PLAIN.replace(" S ", " H "),
    "not to one resistance": "# Z RI R 40 75 75 40 60\n" + lines(Z),
    "2 reference impedances for 5 ports": second(S, "[Reference] 50 50"),
    r"keyword, \[sparse matrix mapping\]": second(S, "[Sparse Matrix Mapping] 1:"),
    "takes Full, Lower or Upper": second(S, "[Matrix Format] Diagonal"),
    "only 1.0 to 2.1": second(S).replace("2.0", "3.0", 1),
    r"start it with \[Version\]": second(S).removeprefix("[Version] 2.0"),
    r"needs \[Number of Ports\]": second(S).replace("[Number of Ports] 5", ""),
    r"follows \[End\]": second(S) + second(S),
    r"no \[End Information\]": second(S, "[Begin Information]"),
    "D1,2 D3,4 C1,3 C2,4 S5 must give": second(S, "[Mixed-Mode Order] D1,2 D3,4 C1,3 C2,4 S5"),
    "D3,2 differ in their reference": second(S, ORDER.replace("75 75", "75 50")),
    "Port Impedance comments do not give": PLAIN + NOTED,
    "no positive real part": RI + lines(S) + "! Port Impedance" + " 0 30" * 5,
    "port impedances couple": RI + lines(S) + TERMINALS.replace(" 0.0", " 9.0"),
    r"S\(1,5\) is zero at every frequency": RI + lines(0.001 * S * [1, 1, 1, 1, 0]),
    "Git LFS pointer": "version https://git-lfs.github.com/spec/v1\n",
    "no network data": RI,
}


@pytest.mark.parametrize("message", DAMAGED)
def test_a_refusal_names_the_cause(message, tmp_path):
    with pytest.raises(ValueError, match=f"array.s5p.*{message}"):
        opened(tmp_path, "array.s5p", DAMAGED[message], 5)


@pytest.mark.parametrize("content", [PLAIN, second(S)], ids=["1", "2"])
def test_a_file_that_is_cut_anywhere_is_never_misread_in_silence(content, tmp_path):
    for length in range(0, len(content), 7):
        try:
            found, warned = opened(tmp_path, "array.s5p", content[:length], 5)
        except ValueError:
            continue
        assert "cut short" in warned or abs(found - S).max() < 1e-11


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (lines(S, form="ma"), "no option line"),
        (RI + "# MHz Z DB\n" + lines(S), "only the first counts"),
        (second(S).replace("[End]", ""), "lacks its [End]"),
        ("!Data is not renormalized\n# GHZ S RI\n" + lines(S), "50 ohms were taken"),
    ],
    ids=range(4),
)
def test_an_assumption_draws_a_warning(content, warning, tmp_path):
    found, warned = opened(tmp_path, "array.s5p", content, 5)
    np.testing.assert_allclose(found, S, atol=1e-11)
    assert warning in warned


@pytest.mark.parametrize(("measured", "zeros"), [([1, 0], "S12 and S22"), ([0, 1], "S11 and S21")])
@pytest.mark.parametrize("coupling", [0.3j, 1e-4])
def test_a_one_path_measurement_is_completed_by_symmetry(measured, zeros, coupling, tmp_path):
    pair = np.array([[0.2 - 0.1j, coupling], [coupling, 0.2 - 0.1j]])
    content = "# RI R 75\n" + lines(referred(impedances(pair), 75) * measured)
    found, warned = opened(tmp_path, "pair.s2p", content, 2)
    np.testing.assert_allclose(found, pair, atol=1e-11)
    assert f"{zeros} are zero" in warned


def resonant(ghz):
    """Dipoles with a Q of 6 at 3.5 GHz."""
    return referred(
        impedances(milac.dipole_coupling(3)) + 300j * (ghz / 3.5 - 3.5 / ghz) * np.eye(3), 50
    )


@pytest.mark.parametrize("points", [2, 4, 8])
@pytest.mark.parametrize("step", [0.01, 0.02, 0.1, 0.2, 0.5, 0.9])
def test_a_sweep_is_interpolated_closely_or_called_too_coarse(step, points, tmp_path):
    sweep = 3.5 + step * (np.arange(points) - points / 2 + 0.4)
    content = RI + "".join(lines(resonant(ghz), ghz) for ghz in sweep)
    found, warned = opened(tmp_path, "array.s3p", content, 3)
    assert "too coarse" in warned or abs(found - resonant(3.5)).max() < 0.015
    assert step > 0.02 or not warned


def test_a_resonance_within_the_band_draws_a_warning_though_its_edges_agree(tmp_path):
    sweep = {3.4: S, 3.45: 0 * S, 3.5: S, 3.6: S}
    (tmp_path / "a.s5p").write_text(RI + "".join(lines(each, ghz) for ghz, each in sweep.items()))
    assert "within the band" in warned_by(read_coupling, tmp_path / "a.s5p", 5, 3.5e9, 2e8)[1]


def test_the_content_tells_a_touchstone_file_under_another_name(tmp_path):
    np.testing.assert_allclose(opened(tmp_path, "pair.txt", RI + lines(PAIR), 2)[0], PAIR)
    with pytest.raises(ValueError, match="Touchstone file; give an array's as --coupling"):
        read(tmp_path / "pair.txt")

"""An array's S, Z or Y in a file of arrays; and channels by link, by station or beside notes."""

from functools import partial

import numpy as np
import pytest
import scipy.io

import classical
import milac
from data import ChannelSettings, coupling_of, open_channels, read_coupling
from milac import System, is_feasible
from milac.architectures import seen_channels
from tests.data.writers import SAVERS, read, save_octave, save_v5, save_v73, warned_by
from tests.helpers import rayleigh

S, EYE = milac.dipole_coupling(4, 0.3) + 0.1j * np.diag([1, 0.5, -1, 2]), np.eye(4)
Z = 50 * np.linalg.solve(EYE - S, EYE + S)
H = rayleigh(5, 2, 3)
CELLS = rayleigh(18, 4, 8).reshape(6, 3, 4, 8)


def array_in(path, kind, antennas=4, **named):
    return warned_by(partial(read_coupling, kind=kind, **named), path, antennas, 3.5e9)


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("S", {"array": S}),
        ("Z", {"array": Z, "other": EYE[:3, :3], "f": 3.5e9}),
        ("Y", {"S": 0 * S, "Y": np.linalg.inv(Z)}),
        ("Z", {"Z_im": Z.imag, "Z_re": Z.real}),
        ("S", {"array": np.linalg.solve(Z + 75 * EYE, Z - 75 * EYE), "Z0": 75.0}),
        ("Z", {"array": np.stack([2 * Z, Z, 3 * Z]), "freq": np.array([3e9, 3.5e9, 4e9])}),
        ("Z", {"array": np.dstack([Z, 2 * Z]), "f_MHz": np.array([3500.0, 3600])}),
    ],
)
def test_any_file_of_arrays_gives_s_once_its_kind_is_said(kind, values, name, tmp_path):
    SAVERS[name](tmp_path / name, **values)
    found, warned = array_in(tmp_path / name, kind)
    np.testing.assert_allclose(found, S, atol=1e-12)
    assert not warned


def test_npy_and_csv(tmp_path):
    np.save(tmp_path / "Z.npy", Z)
    np.savetxt(tmp_path / "Z.csv", Z, delimiter=",")
    for name in ("Z.npy", "Z.csv"):
        np.testing.assert_allclose(array_in(tmp_path / name, "Z")[0], S, atol=1e-12)
        with pytest.raises(ValueError, match="say what it holds with --coupling-kind"):
            read_coupling(tmp_path / name, 4, 3.5e9)
    assert "check the kind and the unit" in array_in(tmp_path / "Z.npy", "Y")[1]


@pytest.mark.parametrize("save", [save_v5, save_v73, save_octave])
def test_of_a_cell_of_sizes_the_one_with_n_ports_is_taken(save, tmp_path):
    save(path := tmp_path / "Z.mat", Zs=[Z[:2, :2], Z, Z[:3, :3]], f=3.5)
    found, warned = array_in(path, "Z")
    np.testing.assert_allclose(found, S, atol=1e-12)
    assert "units of 1e+09 Hz" in warned
    with pytest.raises(ValueError, match=r"no 5 x 5 matrix .* Zs.1 \[4, 4\]"):
        array_in(path, "Z", 5)


@pytest.mark.parametrize(
    ("values", "variable", "message"),
    [
        ({"a": 2 * Z, "b": Z}, "b", "with --coupling-variable, from: a"),
        ({"Zs": [2 * Z, Z]}, "Zs.1", "Zs has 2 matrices; save as many frequencies"),
        ({"high": {"Z": Z, "f": 28e9}, "low": {"Z": Z, "f": 3.5e9}}, "low", "--coupling-variable"),
    ],
)
def test_one_of_several_matrices_is_named(values, variable, message, tmp_path):
    save_v5(path := tmp_path / "Z.mat", **values)
    with pytest.raises(ValueError, match=message):
        array_in(path, "Z")
    settings = ChannelSettings(
        antennas=4, coupling=path, coupling_kind="Z", coupling_variable=variable
    )
    np.testing.assert_allclose(coupling_of(open_channels(settings), milac.System()), S, atol=1e-12)


def test_a_matrix_for_another_carrier_is_refused(tmp_path):
    np.savez(tmp_path / "Z.npz", Z=Z, f=28e9)
    with pytest.raises(ValueError, match="28 to 28 GHz, which do not cover 3.5 GHz"):
        array_in(tmp_path / "Z.npz", "Z")


def test_a_kind_or_a_variable_that_would_do_nothing_is_refused(tmp_path):
    (path := tmp_path / "a.s1p").write_text("# GHz S RI R 50\n3.5 0.1 0\n")
    with pytest.raises(ValueError, match="holds S parameters; leave out --coupling-kind Z"):
        array_in(path, "Z", 1)
    with pytest.raises(ValueError, match="leave out --coupling-variable"):
        array_in(path, None, 1, variable="Z")
    for given in ({"coupling_kind": "Z"}, {"coupling": "dipoles", "coupling_variable": "Z"}):
        with pytest.raises(ValueError, match="applies only with --coupling FILE"):
            ChannelSettings(**given)


def test_too_many_coupled_antennas_are_refused_before_any_channel_is_made():
    for coupling in ("dipoles", "array.s16384p"):
        with pytest.raises(ValueError, match="16,384 coupled antennas are above the limit"):
            ChannelSettings(antennas=16_384, coupling=coupling)


def table(path, header, row):
    """A row for each entry of H, with the header's cells."""
    rows = [
        {
            "sample": s,
            "user": k,
            "antenna": n,
            "re": z.real,
            "im": z.imag,
            "h": z,
            "i": 6 * s + 3 * k + n,
        }
        for (s, k, n), z in np.ndenumerate(H)
    ]
    path.write_text("\n".join([header, *(row.format(**cells) for cells in rows)]))
    return path


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("sample,user,antenna,imag,real", "{sample},{user},{antenna},{im},{re}"),
        ("Im(h),antenna,Re(h),user,sample", "{im},{antenna},{re},{user},{sample}"),
        ("sample,user,antenna,hIm,hRe", "{sample},{user},{antenna},{im},{re}"),
        ("sample,user,antenna,real,imag,note", "{sample},{user},{antenna},{re},{im},ok"),
        ("sample,user,antenna,real,imag,note", "{sample},{user},{antenna},{re},{im},"),
        ("sample,user,antenna,real,imag,note", "{sample},{user},{antenna},{re},{im}"),
        ("Comments,sample,user,antenna,h", "{i},{sample},{user},{antenna},{h}"),
        ("sample,weather,user,antenna,h", '{sample},"wet,\ncold",ue{user},{antenna},{h}'),
        (",sample,user,antenna,imag,snr,real", "{i},{sample},{user},{antenna},{im},3.5,{re}"),
    ],
)
def test_columns_in_any_order_and_beside_notes(header, row, tmp_path):
    np.testing.assert_array_equal(read(table(tmp_path / "H.csv", header, row))[0], H)


def test_a_column_of_missing_values_is_no_note(tmp_path):
    header, row = "sample,user,antenna,real,imag", "{sample},{user},{antenna},{re},lost"
    with pytest.raises(ValueError, match="line 2 has 'lost'"):
        read(table(tmp_path / "H.csv", header, row))


def test_a_wide_table_with_its_imaginary_parts_first(tmp_path):
    rows = np.dstack([H[0].imag, H[0].real]).reshape(2, 6)
    header = "im1,re1,im2,re2,im3,re3"
    np.savetxt(path := tmp_path / "H.csv", rows, delimiter=",", header=header, comments="")
    np.testing.assert_array_equal(read(path, axes="users,antennas,parts")[0], H[:1])


def test_numbered_columns_out_of_order_draw_a_warning(tmp_path):
    np.savetxt(path := tmp_path / "H.csv", H[0], delimiter=",", header="h1,h10,h2", comments="")
    assert "'h2' is out of order" in read(path)[1]


@pytest.mark.parametrize("shape", [(-1, 1), (1, -1)])
def test_a_cell_of_links_is_offered_its_order(shape, tmp_path):
    links = np.empty((2, 3), object)
    for link in np.ndindex(2, 3):
        links[link] = H[:, *link].reshape(shape)
    scipy.io.savemat(path := tmp_path / "H.mat", {"H": links})
    with pytest.raises(ValueError, match="--axes users,antennas,(samples,1|1,samples) "):
        read(path)
    np.testing.assert_array_equal(read(path, axes="users,antennas,samples")[0], H)


@pytest.mark.parametrize(
    ("axes", "stored"),
    [
        ("samples,cells,users,antennas", CELLS),
        ("cells,samples,users,antennas", CELLS.swapaxes(0, 1)),
        ("users,antennas,cells,samples", CELLS.transpose(2, 3, 1, 0)),
        ("samples,users,1,cells,antennas,1,1", CELLS.swapaxes(1, 2).reshape(6, 4, 1, 3, 8, 1, 1)),
    ],
)
def test_a_station_is_offered_chosen_and_named(axes, stored, tmp_path, capsys):
    np.save(path := tmp_path / "H.npy", stored)
    for station in (0, 2):
        with pytest.raises(
            ValueError, match=f"--axes {axes} .*--base-station|--base-station.*{axes}"
        ):
            read(path, base_station=station)
        np.testing.assert_array_equal(
            read(path, axes=axes, base_station=station)[0], CELLS[:, station]
        )
        assert f"3 base stations; using station {station}" in capsys.readouterr().err
    with pytest.raises(ValueError, match="it has 3 base stations"):
        read(path, axes=axes, base_station=3)


def test_a_station_over_a_band_and_in_a_table(tmp_path):
    np.save(path := tmp_path / "H.npy", np.stack([CELLS, 2 * CELLS], -1))
    band = read(path, axes="samples,stations,users,antennas,subcarriers", band=2, base_station=1)[0]
    np.testing.assert_array_equal(band, np.stack([CELLS[:, 1], 2 * CELLS[:, 1]], 1))
    rows = [f"{s},{b},{k},{n},{z}" for (s, b, k, n), z in np.ndenumerate(CELLS)]
    (path := tmp_path / "H.csv").write_text("\n".join(["sample,bs,user,antenna,h", *rows]))
    source = warned_by(open_channels, ChannelSettings(channels=path, base_station=1))[0]
    np.testing.assert_array_equal(source.array, CELLS[:, 1])
    assert source.label == "H.csv (base station 1 of 0 to 2)"


@pytest.mark.parametrize("axes", [None, "samples,users,antennas"])
def test_a_station_is_never_ignored(axes, tmp_path):
    np.save(tmp_path / "H.npy", H)
    with pytest.raises(ValueError, match="--base-station"):
        read(tmp_path / "H.npy", axes=axes, base_station=1)


@pytest.fixture
def inputs(reference_dir):
    return reference_dir / "inputs" / "arrays"


@pytest.mark.parametrize(
    ("name", "kind", "warning"),
    [
        ("mismatched.s4p", None, ""),
        ("y_v1.y4p", None, ""),
        ("mixed_mode.ts", None, ""),
        ("one_path.s2p", None, "by symmetry"),
        ("lower_21_12.ts", None, ""),
        ("option_omitted.s4p", None, ""),
        ("remark_port.s4p", None, ""),
        ("impedances.mat", "Z", ""),
    ],
)
def test_the_reference_arrays(inputs, name, kind, warning):
    right = np.load(inputs / "right.npz")[name]
    found, warned = array_in(inputs / name, kind, len(right))
    np.testing.assert_allclose(found, right, atol=1e-9)
    assert warning in warned if warning else not warned


def test_the_reference_mismatch_and_coarse_sweep(inputs):
    array = read_coupling(inputs / "mismatched.s4p", 4, 3.5e9)
    gains = [np.linalg.norm(seen_channels(EYE, array, each), 2) for each in ("digital", "milac")]
    np.testing.assert_allclose(20 * np.log10(gains), [-0.46, 0], atol=0.005)
    assert "too coarse" in array_in(inputs / "coarse_sweep.s4p", None)[1]


@pytest.mark.parametrize("name", ["imag_first.csv", "remarks.csv"])
def test_the_reference_tables(inputs, name):
    np.testing.assert_allclose(read(inputs / name)[0], np.load(inputs / "right.npz")[name])


@pytest.mark.parametrize(
    ("name", "axes", "settings"),
    [
        ("cell_of_links.mat", "users,antennas,samples,1", {}),
        ("cells.npy", "samples,cells,users,antennas", {"base_station": 1}),
        ("stations.npy", "cells,pool,1,antennas,subcarriers", {"subcarrier": 0}),
    ],
)
def test_the_reference_links_and_stations(inputs, name, axes, settings):
    with pytest.raises(ValueError, match=f"--axes {axes} "):
        read(inputs / name)
    right = np.load(inputs / "right.npz").get(name)
    right = np.load(inputs / name)[:, 1] if right is None else right
    source = open_channels(ChannelSettings(channels=inputs / name, axes=axes, **settings))
    np.testing.assert_allclose(source.array[: len(right)], right)


@pytest.mark.parametrize("topology", ["full", "stem"])
def test_the_reference_ill_conditioned_channel(inputs, topology):
    H, system = np.load(inputs / "ill_conditioned.npy"), System(topology=topology)
    design = classical.best_known(H, system, min_rates=1)
    assert is_feasible(design.W, design.p, system).all()

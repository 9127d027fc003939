"""Where channels come from."""

from dataclasses import dataclass
from typing import Any, Literal

from milac.arrays import MAX_ANTENNAS, MAX_USERS
from milac.circuit.coupling import check_coupled_size
from milac.support.command import refuse_changed
from milac.support.limits import MAX_ENTRIES as MAX_ENTRIES
from milac.support.limits import check_entries as check_entries
from milac.support.options import check_fields, option

BUNDLED_SCENARIO = "munich_3p5"
BUNDLED_CELLS = "munich_cells_3p5"
MAX_CELLS = 64
DEFAULT_USERS = 4
DEFAULT_ANTENNAS = 64
_FADING, _SECTOR = ("path_gain_db", "delay_spread_ns"), ("sector_deg", "elevation_sector_deg")
MODEL_PARAMETERS = {
    "rayleigh": _FADING,
    "rician": (*_FADING, "rician_k_db", *_SECTOR),
    "saleh-valenzuela": (*_FADING, "clusters", "cluster_rays", "angle_spread_deg", *_SECTOR),
}
ALL_MODEL_PARAMETERS = (*dict.fromkeys(n for names in MODEL_PARAMETERS.values() for n in names),)
SCENARIO_SETTINGS = ("subcarriers", "gain", "receiver_set", "scene", "area_m")
FILE_SETTINGS = ("variable", "imaginary", "axes", "conjugate", "noise_dbm")


@dataclass(frozen=True, kw_only=True)
class ChannelSettings:
    """A DeepMIMO scenario with the paper's settings, a statistical model, or a file of channels."""

    scenario: str | None = option(
        None,
        f"DeepMIMO v4 name or folder (default: the bundled {BUNDLED_SCENARIO}, or "
        f"{BUNDLED_CELLS} with --cells)",
    )
    channels: str | None = option(
        None, ".npy, .npz, .pt, .mat, HDF5 or text file, in place of a scenario"
    )
    users: int | None = option(
        None, "number of users K (default: 4, or the file's)", low=1, high=MAX_USERS
    )
    antennas: int | None = option(
        None, "number of antennas N (default: 64, or the file's)", low=1, high=MAX_ANTENNAS
    )
    cells: int | None = option(
        None, "number of base stations C that interfere, each with K users", low=1, high=MAX_CELLS
    )
    array_rows: int = option(1, "rows of a planar array, whose antennas count row by row", low=1)
    spacing: float = option(
        0.5, "wavelengths between the elements, for a scenario and dipoles", low=1e-3, high=100
    )
    coupling: str | None = option(
        None, "dipoles, or the array's file, such as Touchstone; for channels of isolated elements"
    )
    coupling_kind: Literal["S", "Z", "Y"] | None = option(
        None, "what a --coupling file other than Touchstone holds: S, Z in ohms or Y in siemens"
    )
    coupling_variable: str | None = option(None, "name of the matrix in a --coupling file")
    subcarriers: int = option(512, "OFDM size of a scenario", low=1, high=1 << 20)
    subcarrier: int | None = option(None, "index from 0 (default: a scenario's centre)", low=0)
    band: int | None = option(
        None, "OFDM: design for this many subcarriers, spread evenly", low=1, high=1 << 16
    )
    gain: Literal["deepmimo", "physical"] = option(
        "deepmimo", "keep DeepMIMO's division of the power by the OFDM size, or undo it"
    )
    base_station: int = option(
        0, "index from 0 among a scenario's base stations, or a file's cells", low=0
    )
    receiver_set: int | None = option(None, "id of a receiver set (default: all users)", low=0)
    scene: int = option(0, "index from 0 in a dynamic scenario", low=0)
    area_m: float | None = option(
        None, "split by whole squares of this side in metres, not by single receivers", above=0
    )
    variable: str | None = option(
        None, "name of the array in a file that holds several; data.H is inside data"
    )
    imaginary: str | None = option(None, "name of the array that holds the imaginary part")
    axes: str | None = option(
        None, "the file's axis order, such as users,antennas,samples or pool,1,antennas,subcarriers"
    )
    conjugate: bool = option(False, "conjugate the file's numbers: for vectors h_k with y = h^H w")
    noise_dbm: float | None = option(
        None, "noise power, for a file of raw gains (the paper's is -89)", low=-300, high=300
    )
    carrier_phase: Literal["auto", "add", "stored"] = option(
        "auto",
        "add the carrier's phase to a scenario's paths where they show that they lack it, "
        "always add it, or keep the stored phases",
        formerly="stored",
    )
    channel_model: Literal["rayleigh", "rician", "saleh-valenzuela"] | None = option(
        None, "statistical channels with unit noise, in place of a scenario"
    )
    path_gain_db: float = option(0.0, "a model's mean power of an entry of H", low=-100, high=100)
    path_loss_exponent: float = option(
        3.76, "a model's, for --cells; --path-gain-db then holds at a cell's corner", low=0, high=8
    )
    delay_spread_ns: float = option(100.0, "a model's rms delay spread, for --band", low=0)
    rician_k_db: float = option(10.0, "the Rician K-factor", low=-100, high=100)
    clusters: int = option(8, "clusters of a Saleh-Valenzuela channel", low=1, high=256)
    cluster_rays: int = option(10, "rays in each cluster", low=1, high=256)
    angle_spread_deg: float = option(7.5, "standard deviation of a ray's angles", low=0, high=360)
    sector_deg: float = option(120.0, "width of the azimuths, around broadside", low=0, high=360)
    elevation_sector_deg: float = option(
        30.0, "width of the elevations, for a planar array", low=0, high=180
    )

    def __post_init__(self) -> None:
        check_fields(self)
        if self.scenario and self.channels:
            raise ValueError("give --scenario or --channels, not both")
        if self.channel_model and (self.scenario or self.channels):
            raise ValueError("give --channel-model, or else --scenario or --channels, not both")
        if self.band and self.subcarrier is not None:
            raise ValueError("give --subcarrier for one subcarrier or --band for several, not both")
        self._check_cells()
        if self.coupling in (None, "dipoles"):
            names = ["coupling_kind", "coupling_variable"]
            refuse_changed(self, names, "applies only with --coupling FILE")
        if self.coupling:
            check_coupled_size(self.antennas or DEFAULT_ANTENNAS)
        if self.coupling == "dipoles" and self.array_rows > 1:
            raise ValueError("--coupling dipoles is one row; give a planar array's Touchstone file")
        if self.channels and self.coupling != "dipoles":
            refuse_changed(self, ["spacing"], "applies only with --scenario or --coupling dipoles")
        if (self.channels or self.channel_model) and self.carrier_phase == "add":
            raise ValueError("--carrier-phase add needs the delays of a --scenario's paths")
        if self.channels or self.channel_model:
            refuse_changed(self, SCENARIO_SETTINGS, "applies only with --scenario")
        if not self.channels:
            refuse_changed(self, FILE_SETTINGS, "applies only with --channels")
        self._check_model()

    def _check_cells(self) -> None:
        if not (self.cells and self.channel_model):
            names = ["path_loss_exponent"]
            refuse_changed(self, names, "applies only with --cells and --channel-model")
        if self.cells:
            refuse_changed(self, ["band", "coupling"], "does not combine with --cells")
        if self.cells and self.channels and self.base_station:
            raise ValueError("give --base-station for one of a file's stations, or --cells for all")

    def _check_model(self) -> None:
        for name in ALL_MODEL_PARAMETERS:
            models = [model for model, names in MODEL_PARAMETERS.items() if name in names]
            if self.channel_model not in models:
                listed = " or ".join(models)
                refuse_changed(self, [name], f"applies only with --channel-model {listed}")
        if not self.channel_model:
            return
        refuse_changed(self, ["subcarrier", "base_station"], "does not apply to --channel-model")
        if not self.band:
            refuse_changed(self, ["delay_spread_ns"], "applies only with --band")
        if self.array_rows == 1:
            refuse_changed(self, ["elevation_sector_deg"], "applies only with --array-rows")
        if self.channel_model == "rayleigh":
            names = ["array_rows", *["spacing"] * (self.coupling != "dipoles")]
            refuse_changed(self, names, "has no effect on independent Rayleigh entries")


def check_one_cell(settings: ChannelSettings, kind: str) -> None:
    if settings.cells:
        raise ValueError(f"a {kind} has one base station; for --cells, call data.open_channels")


def check_rows(settings: ChannelSettings, antennas: int) -> None:
    if antennas % settings.array_rows:
        raise ValueError(f"--array-rows {settings.array_rows} must divide N = {antennas}")


@dataclass(frozen=True, kw_only=True)
class DemandSettings:
    """What the users ask for. Each is one value for all, or one for each of the K users."""

    priorities: tuple[float, ...] = option(
        (), "weights on the users' rates, such as 1,1,2,4", low=0
    )
    min_rates: tuple[float, ...] = option(
        (), "minimum rates in bit/s/Hz: one for all users, or one for each", low=0
    )

    def __post_init__(self) -> None:
        check_fields(self)

    def options(self, users: int) -> dict[str, Any]:
        """The keyword arguments for a solver, without those that are not set."""
        given = {name: values for name, values in vars(self).items() if values}
        for name, values in given.items():
            if len(values) not in (1, users):
                raise ValueError(
                    f"--{name.replace('_', '-')} has {len(values)} values; give one, or one for "
                    f"each of the {users} users"
                )
        return {name: values if len(values) > 1 else values[0] for name, values in given.items()}

"""What an evaluation runs."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from data.settings import DemandSettings
from milac.amplifiers.settings import AMPLIFIER_SETTINGS, AmplifierSettings
from milac.cells import MOST_ROUNDS, ROUNDS
from milac.circuit.settings import PartSettings
from milac.link import MOST_OVERSAMPLING, MOST_SUBCARRIERS
from milac.support.command import refuse_changed, say
from milac.support.lists import is_path, listed_numbers
from milac.support.options import option
from unfold.sounding.settings import MAX_SLOTS

SCHEDULE_SETTINGS = ("slots", "pools", "pool_size", "window")
PILOT_SETTINGS = ("pilot_slots", "sounder")
PROOF_SETTINGS = ("proof_gap", "proof_seconds")
MOTION_SETTINGS = ("slot_ms", "moving_slots")
WAVEFORM_SETTINGS = ("link_constellation", "link_subcarriers", "link_oversampling")
LINK_SETTINGS = ("link", "link_bits", "link_samples", "link_symbols", *WAVEFORM_SETTINGS)
WITH_ANY_PROBLEM = (
    *("methods", "checkpoint", "checkpoints", "samples", "seed", "split", "reference", "sweep"),
    *("priorities", "min_rates", "demands", "design_format", *AMPLIFIER_SETTINGS),
)
CLAIM_SETTINGS = ("claim_bandwidths_hz", "claim_powers_dbm")


@dataclass(frozen=True, kw_only=True)
class EvaluationSettings(DemandSettings, AmplifierSettings):
    methods: tuple[str, ...] = option(
        (),
        "comma-separated, from unfolded, untrained, tuned, published, dinkelbach, best "
        "(these six by default), digital, hybrid-fc, hybrid-sc, digital-milac, "
        "unfolded-digital-milac, "
        "tuned-digital-milac, untrained-digital-milac, mrt, rzf, mlp, gnn, "
        "and FILE.py:FUNCTION for your own; "
        "tuned is the fixed-step baseline; with --parts, the first three tune the parts, as does "
        "tune, and ideal has ideal ones; with --slots, also gmm, sbl, omp, each of them with "
        "+probes, and sweep; with --amplifier or --board, the first three, classical, unaware, "
        "rescaled, and the other architectures; with --cells, the first three, classical, alone, "
        "selfish, price, wmmse and digital",
    )
    problem: str | None = option(
        None,
        "FILE.py:NAME; compare unfolded, untrained, tuned, classical, unaware and rescaled on the "
        "Problem that NAME(H, system) returns",
    )
    checkpoint: str | None = option(
        None,
        "a training's folder, whose weights `unfolded` takes. Repeat it, or write LABEL=FOLDER, "
        "to compare models of any kind, each as a method of its own",
        repeats=True,
    )
    checkpoints: tuple[str, ...] = option((), "the models of a repeated --checkpoint, as a list")
    mlp_checkpoint: str | None = option(None, "weights of `mlp` (default: the shipped ones)")
    gnn_checkpoint: str | None = option(None, "weights of `gnn` (default: the shipped ones)")
    samples: int | None = option(
        None, "channels (default: 200 draws, or all of a file's)", low=1, high=10**7
    )
    seed: int = option(0, "seed of the draws", low=0, high=2**32 - 1)
    split: Literal["test", "validation", "all"] | None = option(
        None, "users to draw from (default: test; all for a file that the weights never saw)"
    )
    reference: Literal["best", "dinkelbach", "proof", "none"] = option(
        "best",
        "ground truth of the ratios (with --parts, best is the method tune); "
        "proof is a bound that no ideal MiLAC design exceeds",
    )
    proof_gap: float = option(
        1e-3, "share by which a closed proof's bound may exceed its design", low=1e-6, high=1
    )
    proof_seconds: float = option(
        60.0, "CPU time for a channel, after which its proof stays open", low=0
    )
    demands: str | None = option(
        None, "file with [samples, K] arrays named priorities, min_rates or present"
    )
    presence: float = option(1.0, "probability that each user is present", above=0, high=1)
    sweep: tuple[str, ...] = option((), "NAME=V1,V2,... for any setting; may be given many times")
    paper: bool = option(False, "make all of the paper's results")
    frontier: bool = option(False, "compare SCA and the unfolded solver on the SE-EE boundary")
    frontier_samples: int = option(
        8, "channels of a boundary; SCA takes 10 s or more on each", low=1
    )
    target_se: float | None = option(None, "find the best EE at this sum SE in bit/s/Hz", low=0)
    band_claims: bool = option(
        False, "with --band, set all five architectures beside their narrowband claims"
    )
    claim_bandwidths_hz: tuple[float, ...] = option(
        (), "bandwidths of --band-claims (default: 10, 30, 100 and 200 MHz)", above=0
    )
    claim_powers_dbm: tuple[float, ...] = option(
        (), "budgets of --band-claims (default: 10, 20, 30 and 40 dBm)"
    )
    schedule: bool = option(False, "run many slots with proportional-fair priorities")
    slots: int = option(
        200,
        "slots of --schedule. Without it, compare methods that estimate the channels from pilots: "
        "a list is --pilot-slots, one number adds the powers of two below it, and none means 4",
        low=1,
        high=10**7,
        may_be_bare=True,
    )
    pilot_slots: tuple[int, ...] = option(
        (), "estimate the channels from these numbers of pilot slots", low=1, high=MAX_SLOTS
    )
    sounder: tuple[str, ...] = option(
        (), "learned channel estimators from train.py pilots (default: the shipped ones)"
    )
    speeds_kmh: tuple[float, ...] = option(
        (), "move the users, and compare cold starts, warm starts and no update", low=0, high=1e5
    )
    slot_ms: float = option(0.5, "time between the designs for moving users", above=0, high=1e6)
    moving_slots: int = option(20, "slots that they move for", low=1, high=10**5)
    hardware_map: bool = option(
        False,
        "map the architecture with the highest EE over shifter loss, drive power, part loss and "
        "site power",
    )
    map_parts: tuple[Literal["departures", "switching", "named", "board", "grid"], ...] = option(
        (),
        "which of --hardware-map's results to make (default: all): one parameter changed at a "
        "time; the same with --amplifier, where all switch off chains; the named sets; "
        "a crossbar; the map",
    )
    pools: int = option(20, "independent pools of users, which run side by side", low=1)
    pool_size: int | None = option(None, "users in a pool (default: 3 K)", low=2)
    window: float = option(30.0, "slots over which the scheduler averages a user's rate", above=1)
    estimation_error_db: float | None = option(
        None, "design on a channel with this mean squared error, and score on the truth", high=60
    )
    admittance_bits: int | None = option(
        None,
        "resolution of the MiLAC's admittances, which also sets their drive power",
        low=1,
        high=16,
    )
    admittance_banks: Literal["by-kind", "shared"] = option(
        "by-kind", "a range of levels for each kind of component, or one for all"
    )
    part_tolerance: float | None = option(
        None, "with --parts, each capacitance's relative standard error: 0.01 is 1%", low=0, high=1
    )
    export_circuit: bool = option(
        False, "write components as CSV, the network as Touchstone, and real parts as SPICE"
    )
    circuit_samples: int = option(1, "channels whose circuit is exported", low=1)
    link: bool = option(False, "check the model against a simulated link")
    link_bits: tuple[int, ...] = option(
        (), "DAC resolutions to simulate (default: --dac-bits)", low=1, high=14
    )
    link_samples: int = option(8, "channels to simulate", low=1)
    link_symbols: int = option(
        200_000, "symbols for each of them, shared among its subcarriers", low=100, high=10**9
    )
    link_constellation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = option(
        "gaussian", "the symbols that are sent"
    )
    link_subcarriers: int | None = option(
        None,
        "send them by OFDM without --band (default: a single carrier)",
        low=1,
        high=MOST_SUBCARRIERS,
    )
    link_oversampling: int = option(
        1,
        "rate at which --amplifier sees the waveform, over the DACs'",
        low=1,
        high=MOST_OVERSAMPLING,
    )
    rounds: int = option(ROUNDS, "rounds of exchange between --cells", low=0, high=MOST_ROUNDS)
    design_format: Literal["npz", "mat"] = option("npz", "mat writes MATLAB files as well")

    def __post_init__(self) -> None:
        AmplifierSettings.__post_init__(self)
        if not self.is_ideal and (self.paper or self.frontier or self.target_se is not None):
            raise ValueError(
                "--paper, --frontier and --target-se assume perfect channels and admittances; "
                "leave out --estimation-error-db and --admittance-bits, or sweep them"
            )
        if self.reference != "proof":
            refuse_changed(self, PROOF_SETTINGS, "applies only with --reference proof")
        if not self.band_claims:
            refuse_changed(self, CLAIM_SETTINGS, "applies only with --band-claims")
        elif not self.is_ideal:
            raise ValueError(
                "--band-claims assumes perfect channels and admittances; "
                "leave out --estimation-error-db and --admittance-bits"
            )
        if not (self.link or self.link_bits):
            refuse_changed(self, WAVEFORM_SETTINGS, "applies only with --link")
        if not (self.amplifier or self.problem):
            refuse_changed(self, ["link_oversampling"], "applies only with --amplifier")
        self._check_demands()
        self._check_schedule()
        self._check_pilots()
        if self.presence < 1:
            whole = ("paper", "schedule", "speeds_kmh")
            refuse_changed(self, whole, "has all its users, and does not combine with --presence")
        if not self.speeds_kmh:
            refuse_changed(self, MOTION_SETTINGS, "applies only with --speeds-kmh")
        else:
            errors = ("estimation_error_db", "admittance_bits", "part_tolerance")
            refuse_changed(self, errors, "does not combine with --speeds-kmh")
        self._check_map()

    def _check_map(self) -> None:
        if not self.hardware_map:
            refuse_changed(self, ["map_parts"], "applies only with --hardware-map")
            return
        own = ("hardware_map", "map_parts", "checkpoint", "samples", "seed", *AMPLIFIER_SETTINGS)
        others = [name for name in vars(self) if name not in own]
        refuse_changed(self, others, "does not combine with --hardware-map")
        if "switching" in self.map_parts and not self.amplifier:
            raise ValueError("--map-parts switching applies only with --amplifier")

    def _check_demands(self) -> None:
        if self.has_demands and self.paper:
            raise ValueError(
                "--paper compares with published results that have no priorities or minimum rates; "
                "leave out --priorities, --min-rates and --demands"
            )
        if self.has_demands and self.admittance_bits:
            raise ValueError(
                "--admittance-bits searches its levels for the plain EE, so it does not combine "
                "with --priorities, --min-rates or --demands"
            )

    def _check_schedule(self) -> None:
        if not self.schedule:
            refuse_changed(self, SCHEDULE_SETTINGS, "applies only with --schedule")
        elif self.priorities or self.demands or len(self.min_rates) > 1:
            raise ValueError(
                "--schedule sets the priorities and picks the users itself; leave out "
                "--priorities and --demands, and give --min-rates one value at most"
            )
        elif not self.is_ideal:
            raise ValueError(
                "--schedule assumes perfect channels and admittances; "
                "leave out --estimation-error-db and --admittance-bits"
            )

    def _check_pilots(self) -> None:
        if not self.pilot_slots:
            refuse_changed(self, ["sounder"], "applies only with --slots")
            return
        own = (*PILOT_SETTINGS, "methods", "checkpoint", "checkpoints", "samples", "seed", "split")
        demands = ("priorities", "min_rates", "demands", "presence")
        others = [name for name in vars(self) if name not in (*own, *demands, "design_format")]
        refuse_changed(self, others, "does not combine with the comparison from pilots, --slots")
        if self.split not in (None, "test"):
            raise ValueError("--slots takes test users, as its baselines learn from the others")

    def options(self, users: int) -> dict[str, Any]:
        return DemandSettings(priorities=self.priorities, min_rates=self.min_rates).options(users)

    def stating_flag(self, parts: PartSettings) -> str | None:
        """The flag under which each method solves a `milac.Problem`, if there is one."""
        if self.problem or self.uses_pilots:
            return self.problem and "--problem"
        return "--amplifier" if self.amplifier else "--board" if parts.board else None

    @property
    def uses_pilots(self) -> bool:
        return bool(self.pilot_slots or self.hardware_map)

    @property
    def has_demands(self) -> bool:
        return bool(self.priorities or self.min_rates or self.demands)

    def for_a_point(self) -> Self:
        """A sweep's point runs the methods alone, so it may be one that is not ideal."""
        unused = ("paper", "frontier", "target_se", "schedule", "band_claims", "speeds_kmh")
        names = (*unused, *SCHEDULE_SETTINGS, *CLAIM_SETTINGS, *MOTION_SETTINGS)
        return replace(self, **{name: getattr(EvaluationSettings, name) for name in names})

    @property
    def is_ideal(self) -> bool:
        return self.estimation_error_db is None and self.admittance_bits is None


def with_checkpoints(given: dict[str, Any], is_flag: bool = False) -> dict[str, Any]:
    """Flags and a file's settings as typed. Several `checkpoint`s, or labelled ones, are compared.

    Each is one path, whatever commas or spaces it has. The flag replaces a file's `checkpoints`.
    """

    def listed(name: str) -> list[str]:
        entries = given.get(name, [])
        return [each.strip() for each in (entries if isinstance(entries, list) else [entries])]

    entries = [*dict.fromkeys(listed("checkpoint"))]
    rest = {name: value for name, value in given.items() if name != "checkpoint"}
    own = () if is_flag else listed("checkpoints")
    if all("=" in each or is_path(each) for each in own):  # or else it is a list with commas
        rest["checkpoints"] = tuple(own)
    if "" in entries:
        raise ValueError("checkpoint has no value; give one, or leave the setting out")
    if len(entries) == 1 and ("=" not in entries[0] or is_path(entries[0])):
        return rest | {"checkpoint": entries[0]}
    return rest | {"checkpoints": tuple(entries)} if entries else rest


def with_pilot_slots(given: dict[str, Any], is_flag: bool = False) -> dict[str, Any]:
    """Flags and a file's settings as typed. Without a schedule, `slots` are those of pilots.

    Every saved run has the default of `slots`, which asks for nothing unless it `is_flag`.
    """
    if "slots" not in given or str(given.get("schedule")).lower() in ("true", "yes", "on", "1"):
        return given
    listed = given["slots"] if isinstance(given["slots"], list) else [given["slots"]]
    counts = listed_numbers("slots", ",".join(listed)) or [4.0]
    if counts == [EvaluationSettings.slots] and not is_flag:
        if "schedule" not in given:  # the file was typed
            say(f"the setting slots: {counts[0]:g} applies only with schedule, and is not used")
        return given
    if max(counts) > MAX_SLOTS:
        raise ValueError(
            f"--slots takes at most {MAX_SLOTS} slots of pilots; for a scheduler's, add --schedule"
        )
    if len(counts) == 1:
        counts = [2.0**n for n in range(MAX_SLOTS.bit_length()) if 2**n < counts[0]] + counts
    rest = {name: value for name, value in given.items() if name != "slots"}
    return rest | {"pilot_slots": ",".join(f"{count:g}" for count in counts)}

"""What an evaluation runs."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from milac.support.options import check_fields, option


@dataclass(frozen=True, kw_only=True)
class EvaluationSettings:
    methods: tuple[str, ...] = option(
        (),
        "comma-separated, from unfolded, untrained, tuned, dinkelbach, best (the default), "
        "digital, hybrid-fc, hybrid-sc, mrt, rzf, and FILE.py:FUNCTION for your own",
    )
    checkpoint: str | None = option(None, "weights of `unfolded` (default: the shipped ones)")
    samples: int | None = option(
        None, "channels (default: 200 draws, or all of a file's)", low=1, high=10**7
    )
    seed: int = option(0, "seed of the draws", low=0, high=2**32 - 1)
    split: Literal["test", "validation", "all"] | None = option(
        None, "users to draw from (default: test; all for a file that the weights never saw)"
    )
    reference: Literal["best", "dinkelbach", "none"] = option("best", "ground truth of the ratios")
    sweep: tuple[str, ...] = option((), "NAME=V1,V2,... for any setting; may be given many times")
    paper: bool = option(False, "make all of the paper's results")
    frontier: bool = option(False, "race SCA and the unfolded solver on the SE-EE boundary")
    frontier_samples: int = option(
        8, "channels of a boundary; SCA takes 10 s or more on each", low=1
    )
    target_se: float | None = option(None, "find the best EE at this sum SE in bit/s/Hz", low=0)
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
    export_circuit: bool = option(False, "write components as CSV and the network as Touchstone")
    circuit_samples: int = option(1, "channels whose circuit is exported", low=1)
    link: bool = option(False, "check the model against a simulated link")
    link_bits: tuple[int, ...] = option(
        (), "DAC resolutions to simulate (default: --dac-bits)", low=1, high=14
    )
    link_samples: int = option(8, "channels to simulate", low=1)
    link_symbols: int = option(200_000, "symbols for each of them", low=100, high=10**9)
    design_format: Literal["npz", "mat"] = option("npz", "mat writes MATLAB files as well")

    def __post_init__(self) -> None:
        check_fields(self)
        if not self.is_ideal and (self.paper or self.frontier or self.target_se is not None):
            raise ValueError(
                "--paper, --frontier and --target-se assume perfect channels and admittances; "
                "leave out --estimation-error-db and --admittance-bits, or sweep them"
            )

    def for_a_point(self) -> Self:
        """A sweep's point runs the methods alone, so it may be one that is not ideal."""
        return replace(self, paper=False, frontier=False, target_se=None)

    @property
    def is_ideal(self) -> bool:
        return self.estimation_error_db is None and self.admittance_bits is None

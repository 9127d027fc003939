"""What an evaluation runs."""

from dataclasses import dataclass
from typing import Literal

from milac.support.options import check_fields, option


@dataclass(frozen=True, kw_only=True)
class EvaluationSettings:
    methods: tuple[str, ...] = option(
        (),
        "comma-separated, from unfolded, untrained, dinkelbach, best (these four by default), "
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
    design_format: Literal["npz", "mat"] = option("npz", "mat writes MATLAB files as well")

    def __post_init__(self) -> None:
        check_fields(self)

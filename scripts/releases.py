"""The runs and the calls whose results are frozen for each release."""

from typing import Any, NamedTuple

STEPS, STEPS_DONE = 4, 2
_SMALL = (
    f"--channels channels.npy --steps {STEPS} --validate-every {STEPS_DONE} --batch-size 8 "
    "--mixture fixed --train-samples 32 --validation-samples 2 --accelerator cpu"
)
_LAYERS = f"{_SMALL} --layers 3"
_OWN = "--channels channels.npy --samples 2"
_SCENARIO = "--users 2 --antennas 4 --gain physical"
_DEFAULT = f"--samples 2 {_SCENARIO}"
_BRIEF = (
    f"--steps {STEPS} --validate-every {STEPS_DONE} --batch-size 8 --train-samples 32 "
    "--validation-samples 2 --accelerator cpu"
)
_SOUNDER = f"{_BRIEF} --slots 2 --modes 4 --hidden 4"
_ALONE = "--methods unfolded --reference none"


class Training(NamedTuple):
    """A run that is stopped half-way."""

    arguments: str
    whole: str | None = None  # the name under which the finished run's weights are kept


class Call(NamedTuple):
    """`getattr(model, method)(H, System(**system), **options)`."""

    shape: tuple[int, ...]  # of H
    options: dict[str, Any] = {}  # noqa: RUF012
    system: dict[str, Any] = {}  # noqa: RUF012
    method: str = "solve"


class Release(NamedTuple):
    pages: tuple[str, ...]
    sizes: tuple[tuple[int, int], ...]  # (K, N) at which the paper's layers must repeat exactly
    trainings: dict[str, Training]  # by folder, as are the next two
    wirings: dict[str, str]
    evaluations: dict[str, str]
    calls: dict[str, Call]  # of the other problems, whose results may improve
    sounders: tuple[str, ...] = ()  # weights of `trainings`, whose estimates must repeat


RELEASES = {
    "ad4039b": Release(
        pages=("own-channels", "own-method"),
        sizes=((2, 4), (4, 16), (8, 8)),
        trainings={"training": Training(_LAYERS, "trained.pt")},
        wirings={},
        evaluations={
            "default-evaluation": _DEFAULT,
            "own-evaluation": f"{_OWN} --checkpoint trained.pt "
            "--methods unfolded,untrained,dinkelbach,best,digital,hybrid-fc,hybrid-sc,mrt,rzf",
        },
        calls={},
    ),
    "2f22100": Release(
        pages=("own-channels", "own-method", "own-transmitter", "own-utility"),
        sizes=((2, 4), (4, 16), (6, 8)),
        trainings={
            "training": Training(_LAYERS, "trained.pt"),
            "floors-training": Training(
                f"{_LAYERS} --min-rates 1 --base trained.pt", "floors-trained.pt"
            ),
            # With a --teacher, which this release took and ignored.
            "parts-training": Training(
                f"{_LAYERS} --parts varactor --teacher dinkelbach --base trained.pt"
            ),
            "mlp-training": Training(f"{_SMALL} --model mlp --width 4 --depth 1", "mlp.pt"),
            "gnn-training": Training(f"{_SMALL} --model gnn --width 4 --depth 1", "gnn.pt"),
        },
        wirings={
            "wiring": "--channels channels.npy --choose-wiring --parts varactor --wiring-samples 2"
        },
        evaluations={
            "default-evaluation": _DEFAULT,
            "own-evaluation": f"{_OWN} --checkpoint trained.pt --methods unfolded,tuned,mlp,gnn "
            "--mlp-checkpoint mlp.pt --gnn-checkpoint gnn.pt --reference none",
            "floors-evaluation": f"{_OWN} --checkpoint floors-trained.pt --min-rates 1 "
            "--methods unfolded,dinkelbach --reference none",
            "parts-evaluation": f"{_OWN} --checkpoint trained.pt --parts varactor "
            "--wiring wiring/wiring.npz --methods unfolded --reference none",
        },
        calls={
            "many users": Call((4, 8, 16)),
            "priorities": Call((4, 3, 8), {"priorities": [1, 2, 4]}),
            "floors": Call((4, 3, 8), {"min_rates": 1.0}),
            "stem": Call((4, 3, 8), system={"topology": "stem"}),
            "band": Call((4, 4, 3, 8)),
            "digital-milac": Call((2, 2, 4), {"architecture": "digital-milac"}),
            "star": Call((4, 3, 8), method="tune"),
            "saved wiring": Call((4, 2, 4), {"wiring": "wiring/wiring.npz"}, method="tune"),
        },
    ),
    "74baf35": Release(
        pages=(
            *("own-channels", "own-method", "own-transmitter", "own-utility"),
            *("own-band-layer", "own-policy"),
        ),
        sizes=((2, 4), (4, 16), (6, 8)),
        trainings={
            # On the bundled scenario, whose phases this release took as they are stored.
            "training": Training(f"{_BRIEF} {_SCENARIO} --mixture fixed --layers 3", "trained.pt"),
            "many-training": Training(
                f"{_BRIEF} --users 7 --antennas 8 --mixture fixed --layers 3 --start learned"
            ),
            "start-training": Training(f"{_LAYERS} --parts varactor --start learned"),
            "sounder-training": Training(f"{_SOUNDER} {_SCENARIO}", "sounder.pt"),
            "parts-sounder-training": Training(
                f"{_SOUNDER} --channels channels.npy --parts varactor", "parts-sounder.pt"
            ),
        },
        wirings={"wiring": f"{_SCENARIO} --choose-wiring --parts varactor --wiring-samples 2"},
        evaluations={
            "default-evaluation": _DEFAULT,
            "own-evaluation": f"{_OWN} --checkpoint trained.pt --methods unfolded,tuned,digital "
            "--coupling dipoles --reference none",
            "rated-evaluation": f"{_DEFAULT} {_ALONE} --parts varactor --part-max-volts 1",
            "motion-evaluation": f"{_DEFAULT} {_ALONE} --speeds-kmh 30 --moving-slots 2",
            "pilots-evaluation": f"{_DEFAULT} --slots 2 --sounder sounder.pt "
            "--methods unfolded,omp",
        },
        calls={
            "many users": Call((4, 8, 16)),
            "floors": Call((4, 3, 8), {"min_rates": 1.0}),
            "band": Call((4, 4, 3, 8)),
            "floors over a band": Call((4, 4, 3, 8), {"min_rates": 1.0}),
            "digital-milac": Call((2, 2, 4), {"architecture": "digital-milac"}),
            "star": Call((4, 3, 8), method="tune"),
            "star with floors": Call((4, 3, 8), {"min_rates": 1.0}, method="tune"),
        },
        sounders=("sounder.pt", "parts-sounder.pt"),
    ),
}

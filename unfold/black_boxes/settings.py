"""Which network is trained, and a black box's size."""

from dataclasses import dataclass

from milac.support.options import check_fields, option

DEFAULT_WIDTHS = {"mlp": 192, "gnn": 64}
DEFAULT_DEPTHS = {"mlp": 3, "gnn": 4}
BLACK_BOXES = tuple(DEFAULT_WIDTHS)


@dataclass(frozen=True, kw_only=True)
class ModelSettings:
    model: str = option(
        "unfolded",
        "unfolded, FILE.py:CLASS for your subclass of it, or the black box mlp or gnn, which maps "
        "H straight to a design",
    )
    width: int | None = option(
        None, "a black box's hidden units (default: 192 for mlp, 64 for gnn)", low=2, high=512
    )
    depth: int | None = option(
        None, "its residual blocks (default: 3 for mlp, 4 for gnn)", low=1, high=8
    )

    def __post_init__(self) -> None:
        check_fields(self)
        if ":" not in self.model and self.model not in ("unfolded", *BLACK_BOXES):
            raise ValueError(
                f"model must be unfolded, mlp, gnn or FILE.py:CLASS, not {self.model!r}"
            )
        for name in ("width", "depth"):
            if getattr(self, name) is not None and self.model not in BLACK_BOXES:
                raise ValueError(f"--{name} applies only with --model mlp or --model gnn")

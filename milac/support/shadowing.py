"""`data` is a common name, so a user's own module can hide this project's package."""

import importlib.util
import sys
import warnings
from pathlib import Path


def data_clash() -> str | None:
    """What hides our `data` package and what to do, or None. The other module is not run."""
    ours = Path(__file__).parents[2] / "data" / "__init__.py"
    if "data" in sys.modules:
        spec = getattr(sys.modules["data"], "__spec__", None)
    else:
        spec = importlib.util.find_spec("data")
    if spec is None or (spec.origin and Path(spec.origin).resolve() == ours.resolve()):
        return None
    other = spec.origin or next(iter(spec.submodule_search_locations or ()), "another module")
    return (
        f"{other} shadows milac-unfold's package `data`. Solving works, but opening channels, "
        "training and evaluation need that name: rename yours, or work in another folder"
    )


def warn_of_data_clash() -> None:
    """`data.open_channels` would fail inside the user's module, where we cannot explain it."""
    if clash := data_clash():
        warnings.warn(clash, stacklevel=2)

"""The MLP and the GNN as contestants."""

from evaluation.settings import EvaluationSettings
from milac.support.storage import fingerprint
from unfold.black_boxes.settings import BLACK_BOXES
from unfold.black_boxes.solver import BlackBox
from unfold.black_boxes.storage import load_black_box

LOOKS = {"mlp": ("MiLAC, MLP", "#A6761D", "8"), "gnn": ("MiLAC, GNN", "#E7298A", "p")}


def asked_boxes(settings: EvaluationSettings) -> dict[str, BlackBox]:
    """The black boxes among `settings.methods`, each from its checkpoint or as shipped."""
    boxes, asked = {}, [name.lower() for name in settings.methods]
    for name in BLACK_BOXES:
        path = getattr(settings, f"{name}_checkpoint")
        if name in asked:
            boxes[name] = load_black_box(path or name)
            if (found := boxes[name].settings.model) != name:
                raise ValueError(f"--{name}-checkpoint {path} holds the model {found}")
        elif path:
            raise ValueError(f"--{name}-checkpoint applies only with {name} in --methods")
    return boxes


def box_fingerprints(boxes: dict[str, BlackBox]) -> dict[str, str]:
    """Inputs of a run, for its folder's record."""
    return {
        f"the {name}'s weights": fingerprint([each.numpy() for each in box.state_dict().values()])
        for name, box in boxes.items()
    }

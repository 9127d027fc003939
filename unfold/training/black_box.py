"""Training an MLP or a GNN, with the unfolded solver's data, loss, optimiser and run folder."""

from dataclasses import replace
from typing import Any

from torch import Tensor

from classical.minorisers import TINY
from classical.objective import Objective
from classical.reduced.problem import standing
from data import ChannelSettings, open_channels, with_carrier
from data.carrier import as_begun
from milac import System
from milac.support.command import refuse_changed
from unfold.black_boxes.settings import ModelSettings
from unfold.black_boxes.solver import BlackBox
from unfold.black_boxes.storage import read_black_box, stored_form
from unfold.settings import TrainingRunSettings, TrainingSettings
from unfold.training.datamodule import VALIDATION_GAINS_DB
from unfold.training.fitting import CHECKPOINT, fit
from unfold.training.module import Task
from unfold.training.paper import Batch, PaperCourse

RATE_SHARE = 0.1  # of --learning-rate, whose default suits step sizes and not weight matrices
MAX_BATCH_ENTRIES = 1 << 27  # of batch_size x depth x width x K^2, at about 10 bytes each


class BlackBoxTask(Task):
    model: BlackBox
    purpose = "training a black box for EE alone"

    def parameter_groups(self) -> list[dict[str, Any]]:
        return [{"params": [*self.parameters()], "lr": RATE_SHARE * self.settings.learning_rate}]

    def training_step(self, batch: Batch, index: int) -> Tensor:
        objective = Objective.from_table(batch.objective)
        loss = -(standing(batch.G, objective, self.model(batch.G, objective)).utility + TINY).log()
        self.log("train/loss", loss.mean(), prog_bar=True, batch_size=len(batch.G))
        return loss.mean()

    def validation_step(self, batch: list[Tensor], index: int) -> None:
        (H, truth, _), part = batch, [*VALIDATION_GAINS_DB][index]
        ee = self.model.solve(H, self.system).ee
        found = {
            f"{part}/ee_mbit_per_j": ee.mean() / 1e6,
            f"{part}/ratio": ee.mean() / (truth.mean() + TINY),
            f"{part}/worst_ratio": ((ee + TINY) / (truth + TINY)).min(),
        }
        self.record(found)

    def stored_form(self) -> dict[str, Any]:
        return stored_form(self.model)


def train_black_box(
    channels: ChannelSettings,
    system: System,
    model: ModelSettings,
    settings: TrainingSettings,
    run: TrainingRunSettings,
    *unused: Any,
) -> BlackBox:
    """Train, or finish training, into `run.out`. The `unused` settings must be at their default."""
    reason = (
        f"does not combine with --model {model.model}, which learns the paper's narrowband EE "
        "without labels, and is sized by --width and --depth"
    )
    others = (channels, ["band"]), (settings, ["loss", "architecture", "base"])
    for group, names in (*((each, vars(each)) for each in unused), *others):
        refuse_changed(group, names, reason)
    channels = as_begun(channels, run.folder)
    source, checkpoint = open_channels(channels, system), run.folder / CHECKPOINT
    given, system = system, with_carrier(system, source)
    box, settings = BlackBox(model, source.users, settings.seed), replace(settings, tradeoff=False)
    _check_size(box, source.users, settings)
    stored = read_black_box(checkpoint) if run.resume and checkpoint.exists() else {}
    course = PaperCourse(source, system, settings, {})
    groups = (channels, system, box.settings, settings)
    # An MLP learns from the first users of a channel that has too many.
    course.groups = [group._replace(H=group.H[:, : box.users]) for group in course.groups]
    fit(BlackBoxTask(box, system, settings), course, run, stored, groups, given)
    return box.cpu().eval()


def _check_size(box: BlackBox, users: int, settings: TrainingSettings) -> None:
    units = (box.settings.depth or 1) * (box.settings.width or 1)
    entries = settings.batch_size * (units + 100 * users**2 if box.users else units * users**2)
    if entries > MAX_BATCH_ENTRIES:
        raise ValueError(
            f"a step would keep {entries:,} activations, above the limit of "
            f"{MAX_BATCH_ENTRIES:,}; lower --batch-size"
        )

"""The learned steps of one problem's layers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn

from classical.schedules import Steps


class Schedule(nn.Module):
    """A table [layers, steps, features]. At zero, the layers take their plain steps."""

    def __init__(self, steps: Steps, tuned_steps: Mapping[str, float], layers: int) -> None:
        super().__init__()
        self.steps, self.tuned_steps = steps, tuned_steps
        self.reset(layers)

    def __len__(self) -> int:
        return len(self.table)

    def reset(self, layers: int, is_tuned: bool = False) -> None:
        constants = self.tuned_steps if is_tuned else {}
        self.table = nn.Parameter(torch.from_numpy(self.steps.constant(layers, **constants)))

    def cut(self, layers: int) -> None:
        self.table = nn.Parameter(self.table.data[:layers].clone())

    def array(self) -> np.ndarray:
        return np.ascontiguousarray(self.table.numpy(force=True), float)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        """Take the stored depth. Weights from before this problem existed leave the table alone."""
        stored = state_dict.setdefault(f"{prefix}table", self.table.data)
        if len(stored) != len(self) and len(stored):
            self.reset(len(stored))
        super()._load_from_state_dict(state_dict, prefix, *rest)

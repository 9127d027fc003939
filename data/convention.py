"""How the vectors h_k of a user's file relate to H, where y = H W s and row k serves user k."""

from typing import NamedTuple

import numpy as np


class Convention(NamedTuple):
    has_columns: bool
    is_conjugated: bool

    @property
    def statement(self) -> str:
        stored = "columns" if self.has_columns else "rows"
        if self.is_conjugated:
            return f"users are {stored} h_k and were conjugated, so W is for y = h^H w"
        return f"users are {stored} h_k and were not conjugated, so W is for y = h^T w"

    def columns(self, H: np.ndarray) -> np.ndarray:
        """H [..., K, N] as the file's own vectors h_k, side by side: [..., N, K]."""
        return (H.conj() if self.is_conjugated else H).swapaxes(-1, -2)

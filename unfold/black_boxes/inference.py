"""The networks' forward passes in NumPy, which spares a single call most of PyTorch's overhead."""

from collections.abc import Mapping

import numpy as np

Weights = Mapping[str, np.ndarray]  # by the names of `state_dict()`
Outputs = tuple[np.ndarray, np.ndarray]
NORM_EPSILON = 1e-5  # of torch.nn.LayerNorm


def mlp(weights: Weights, depth: int, most: int, users: np.ndarray, pairs: np.ndarray) -> Outputs:
    """`networks.Mlp` for `most` users."""
    samples = len(users)
    place = np.argsort(-users[..., 0], kind="stable").argsort()
    sample = np.arange(samples)[:, None]
    of_users, of_pairs = (sample, place), (sample[..., None], place[..., None], place[:, None])
    all_users = np.zeros((samples, most, users.shape[-1]), users.dtype)
    all_pairs = np.zeros((samples, most, most, pairs.shape[-1]), pairs.dtype)
    all_users[of_users], all_pairs[of_pairs] = users, pairs
    inputs = np.concatenate([all_users.reshape(samples, -1), all_pairs.reshape(samples, -1)], 1)
    state = _linear(weights, "embedding", inputs)
    for index in range(depth):
        state += _block(weights, f"blocks.{index}", state)
    state /= depth
    by_user = _linear(weights, "by_user", state).reshape(samples, most, -1)
    by_pair = _linear(weights, "by_pair", state).reshape(samples, most, most, -1)
    return by_user[of_users], by_pair[of_pairs]


def gnn(weights: Weights, depth: int, users: np.ndarray, pairs: np.ndarray) -> Outputs:
    """`networks.Gnn`."""
    nodes, edges = _linear(weights, "nodes", users), _linear(weights, "edges", pairs)
    count, width = edges.shape[-2:]
    for index in range(depth):
        ends = _linear(weights, f"rounds.{index}.ends", nodes)
        own = _linear(weights, f"rounds.{index}.edge", edges)
        messages = _silu(own + ends[:, :, None, :width] + ends[:, None, :, width:])
        heard = np.concatenate([nodes, messages.sum(2) / count, messages.max(2)], -1)
        nodes += _block(weights, f"rounds.{index}.update", heard)
        edges += messages
    return _linear(weights, "by_user", nodes), _linear(weights, "by_pair", edges) / depth


def _linear(weights: Weights, name: str, x: np.ndarray) -> np.ndarray:
    rows = x.reshape(-1, x.shape[-1]) @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]
    return rows.reshape(*x.shape[:-1], -1)


def _silu(x: np.ndarray) -> np.ndarray:
    half = x / 2
    return half + half * np.tanh(half)


def _block(weights: Weights, name: str, x: np.ndarray) -> np.ndarray:
    x = x - x.sum(-1, keepdims=True) / x.shape[-1]
    x /= np.sqrt((x * x).sum(-1, keepdims=True) / x.shape[-1] + NORM_EPSILON)
    x = x * weights[f"{name}.0.weight"] + weights[f"{name}.0.bias"]
    return _linear(weights, f"{name}.3", _silu(_linear(weights, f"{name}.1", x)))

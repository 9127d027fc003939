"""What training minimises. Both losses weigh every layer, so that early exits are good too."""

import torch
from torch import Tensor

from classical.minorisers import TINY
from classical.reduced.problem import Point
from milac.arrays import abs2
from unfold.unrolling import Unrolled

PROFILE_SHARE = 0.1
SAMPLE_GRADIENT_LIMIT = 0.1


def over_layers(values: Tensor, power: int = 2) -> Tensor:
    """The mean of [samples, layers], with a layer counting as its number to the `power`."""
    emphasis = (
        torch.arange(1, values.shape[1] + 1, dtype=values.dtype, device=values.device) ** power
    )
    return (values @ emphasis).mean() / emphasis.sum()


def signed_log(values: Tensor) -> Tensor:
    """The log utility, or where the floors take too much, minus the log of that power."""
    return values.sign().detach() * values.abs().clamp(TINY, 1e6).log()


def unsupervised_loss(run: Unrolled) -> Tensor:
    """Minus the mean log utility, which weighs weak and strong channels alike."""
    return -over_layers((run.utilities[:, 1:] + TINY).log())


def supervised_loss(
    run: Unrolled, rates: Tensor, teacher_utility: Tensor, teacher_rates: Tensor
) -> Tensor:
    """The relative shortfall from the teacher's EE, plus the error in the users' rates."""
    shortfall = torch.relu(1 - run.utilities[:, 1:] / (teacher_utility[:, None] + TINY))
    profile = (rates - teacher_rates).square().sum(-1) / (teacher_rates.square().sum(-1) + TINY)
    return over_layers(shortfall) + PROFILE_SHARE * profile.clamp(max=1).mean()


def clip_sample_gradients(point: Point, samples: int) -> None:
    """Limit each sample's gradient at a layer's output, in Y and in log s.

    Long learned steps make a few channels chaotic. Their gradients would drown the rest, and
    easy channels would never learn to settle early.
    """

    def clipped(gradient: Tensor, scale: Tensor | float) -> Tensor:
        norm = abs2(gradient * scale).flatten(1).sum(1).sqrt()
        factor = (SAMPLE_GRADIENT_LIMIT / (samples * norm + TINY)).clamp(max=1)
        return gradient * factor.view(-1, *[1] * (gradient.dim() - 1))

    if point.Y.requires_grad:
        amplitudes = point.s.detach()
        point.Y.register_hook(lambda gradient: clipped(gradient, 1.0))
        point.s.register_hook(lambda gradient: clipped(gradient, amplitudes))


def layer_blur(count: int, width: float) -> Tensor:
    """[layers, layers] Gaussian rows that sum to one."""
    layers = torch.arange(count, dtype=torch.double)
    return (-(((layers - layers[:, None]) / (width + 1e-3)) ** 2) / 2).softmax(-1)


def for_each_sample(table: Tensor, samples: int, width: float) -> Tensor:
    """A view [layers, samples, ...] of `table`, through which each sample's gradient is limited.

    The gradient is also blurred over `width` layers, since neighbours want similar steps and a
    single layer's gradient is mostly noise. A width of 0 leaves it alone.
    """
    blur = layer_blur(len(table), width).to(table.device)

    def clipped(gradient: Tensor) -> Tensor:
        norm = gradient.square().sum((0, 2, 3), keepdim=True).sqrt()
        factor = (SAMPLE_GRADIENT_LIMIT / (samples * norm + TINY)).clamp(max=1)
        return torch.einsum(
            "lm,m...->l...", blur, torch.where(norm.isfinite(), gradient * factor, 0)
        )

    copies = table[:, None].expand(-1, samples, -1, -1)
    copies.register_hook(clipped)
    return copies

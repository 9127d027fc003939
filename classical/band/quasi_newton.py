"""Any analog part that has real parameters: projected L-BFGS, with the baseband following.

At each trial point the baseband takes the MMSE beams for the present prices and reloads its powers,
so the gradient is that of the utility with the baseband at its best. No line is searched: a trial
that loses is dropped, and the next step is shorter.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from classical.band.link import BandLink, Beams
from classical.band.loading import Loading, loading_at, reloaded
from classical.band.search import BandIteration, amplitudes
from classical.iterating import Search
from classical.minorisers import TINY
from classical.objective import Objective
from classical.outer import choose, mapped
from classical.policies import Policy, Steps, bounded
from classical.reduced.problem import stream_beams
from milac import Design, System
from milac.arrays import abs2

# With all at zero: L-BFGS's own step, and plain water-filling.
STEPS = Steps(("log_step", "momentum", "power_step"), 3)
MEMORY = 8  # pairs, as is usual for L-BFGS
PATIENCE = 12  # a dropped trial looks calm, and five may follow each other
FIRST_MOVE, LONGEST_MOVE = 0.3, 2.0  # in the parameters, over the roots of their scales
LEAST_CURVATURE = 1e-3  # the cosine between a move and its change of gradient
# Exact gradients of more layers are chaotic. Damped ones approach those of the optimum itself.
EXACT_LAYERS, BACKWARD_SHARE = 8, 0.1
LEAST_GAIN = 1e-12  # relative; a smaller one is rounding, and teaches nothing
# A dropped trial shortens the next, until one this short is taken whatever it does.
SHRINK, LEAST_TRUST, MOST_TRUST = 0.4, 1e-2, 16.0


class Start(NamedTuple):
    sample: Tensor
    x: Tensor  # [starts, parameters]
    scales: Tensor  # like x: a guess at the inverse curvature
    fixed: Tensor  # whatever else the analog part takes from its start
    g: Tensor  # [starts, K] the gains that `loading` assumes
    loading: Loading


class Trial(NamedTuple):
    x: Tensor
    B: Tensor  # [samples, M, chains, K] beams that cost a watt each, or empty
    p: Tensor
    worth: Tensor
    level: Tensor
    signal: Tensor  # with the next, of its `BandLink`
    cross: Tensor
    gradient: Tensor


class State(NamedTuple):
    x: Tensor  # the first fields are a `Trial`'s
    B: Tensor
    p: Tensor
    worth: Tensor
    level: Tensor
    signal: Tensor
    cross: Tensor
    gradient: Tensor
    scales: Tensor
    fixed: Tensor
    moves: Tensor  # [samples, MEMORY, parameters], the newest last
    changes: Tensor  # of the gradient, likewise
    inverse_curvatures: Tensor  # [samples, MEMORY]; zero for a pair that is not used
    gamma: Tensor
    trust: Tensor
    overshoot: Tensor  # minus the slope at the end of the last move, over that at its start
    was_dropped: Tensor
    lesson: Tensor  # the last trial's gain, taken or not, on the scale of what it could have been


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(-1, keepdim=True)


def _link(point: Trial | State) -> BandLink:
    return BandLink(point.signal, point.cross, point.p.mean(1))


def first_prices(g: Tensor, loading: Loading, alpha: Tensor) -> Tensor:
    """Of noise [starts, M, K], if users had the gains g and heard only their own distortion."""
    signal = alpha[:, None, None] ** 2 * g[:, None] * loading.p
    distortion = signal * (1 / alpha[:, None, None] - 1)
    return BandLink(signal, distortion[..., None], g).noise_prices(loading.worth)


def _damped(now: State) -> State:
    """The same values, with a constant curvature and shorter steps in the backward pass."""
    held = State(*now[: len(Trial._fields)], *map(Tensor.detach, now[len(Trial._fields) :]))
    return held._replace(gradient=now.gradient.detach().lerp(now.gradient, BACKWARD_SHARE))


class QuasiNewton(BandIteration):
    steps, patience = STEPS, PATIENCE
    mixes = True  # whether the baseband may be any matrix, or is diagonal
    bounds: tuple[Any, Any] = (-torch.inf, torch.inf)  # on all parameters, or on each

    def first(self, H: Tensor, objective: Objective, search: Search) -> Start:
        raise NotImplementedError

    def analog(self, x: Tensor, fixed: Tensor) -> Tensor | None:
        """F [samples, 1 or M, N, chains], or None for F = I."""
        raise NotImplementedError

    def power_form(self, F: Tensor | None, alpha: Tensor) -> Tensor | None:
        """The A with sum(p) = tr(D^H A D), or None for A = I."""
        return None

    def _beams(
        self, H: Tensor, x: Tensor, fixed: Tensor, prices: Tensor, alpha: Tensor
    ) -> tuple[Beams, Tensor]:
        F = self.analog(x, fixed)
        Z = H if F is None else H @ F
        if not self.mixes:
            return Beams.of_milac(Z), Z[:, :0]
        reach, alpha = abs2(Z), alpha[:, None, None, None]
        spilt = (alpha * (1 - alpha) * prices[..., None] * reach).sum(2, True).mean(1, True)
        priced, form = alpha**2 * prices[..., None] * Z, self.power_form(F, alpha)
        if form is None:  # Woodbury's identity, which is linear in the number of chains
            whitened = (Z / (1 + spilt)).mH
            core = torch.eye(Z.shape[2], device=Z.device) + priced @ whitened
            B = torch.linalg.solve_ex(core, whitened, left=False).result
            costs = abs2(B).sum(2, keepdim=True)
        else:
            loading = spilt[:, :, 0] + 1e-10 * form.diagonal(0, 2, 3).real
            B = torch.linalg.solve_ex(form + torch.diag_embed(loading) + Z.mH @ priced, Z.mH).result
            costs = (B.conj() * (form @ B)).real.sum(2, keepdim=True).clamp(min=0)
        B = B * (costs + TINY).rsqrt()
        return Beams(abs2(Z @ B), reach, abs2(B)), B

    def _trial(
        self,
        H: Tensor,
        objective: Objective,
        x: Tensor,
        fixed: Tensor,
        prices: Tensor,
        loading: Loading,
        step: Tensor | float,
    ) -> Trial:
        """At x, with the gradient of the logarithm of sum_k worth_k r_k."""
        is_traced = torch.is_grad_enabled()
        with torch.enable_grad():
            probe = x + 0 if is_traced and x.requires_grad else x.detach().requires_grad_()
            beams, B = self._beams(H, probe, fixed, prices, objective.alpha)
        # The gradient holds the powers still, so they must not follow from `probe`.
        held = self._beams(H, x, fixed, prices, objective.alpha)[0] if is_traced else beams
        link = BandLink.of(held, loading.p, objective.alpha)
        loading, gradient = reloaded(held, link, objective, loading, step), x
        with torch.enable_grad():
            link = BandLink.of(beams, loading.p, objective.alpha)
            total = ((loading.worth * link.rates).sum(-1) + TINY).log().sum()
        if x.shape[1]:
            gradient = torch.autograd.grad(total, probe, create_graph=is_traced)[0]
        trial = Trial(x, B, *loading, *link[:2], gradient.nan_to_num(0, 0, 0))
        return trial if is_traced else mapped(Tensor.detach, trial)

    def starts(self, H: Tensor, objective: Objective, search: Search) -> tuple[Tensor, State]:
        sample, x, scales, fixed, g, loading = self.first(H, objective, search)
        H, objective, x = H[sample], objective.take(sample), x.clamp(*self.bounds)
        prices = first_prices(g, loading, objective.alpha)
        return sample, self._opened(
            self._trial(H, objective, x, fixed, prices, loading, 1.0), scales, fixed
        )

    def parameters_of(self, seed: Design, search: Search) -> tuple[Tensor, Tensor, Tensor]:
        """The x, scales and `fixed` of a narrowband design."""
        raise NotImplementedError

    @torch.no_grad()
    def seeded(self, H: Tensor, objective: Objective, search: Search, seed: Design) -> State:
        (x, scales, fixed) = self.parameters_of(seed, search)
        (F, D) = self.architecture.factors(seed)
        Z, B = seed.H if F is None else seed.H @ F, stream_beams(D, seed.p)
        beams = Beams(*(abs2(each)[:, None] for each in (Z @ B, Z, B)))
        link = BandLink.of(beams, seed.p[:, None], objective.alpha)
        loading = loading_at(link, seed.p[:, None].expand(-1, H.shape[1], -1), objective)
        prices = link.noise_prices(loading.worth).expand_as(loading.p)
        return self._opened(
            self._trial(H, objective, x, fixed, prices, loading, 0.0), scales, fixed
        )

    def _opened(self, point: Trial, scales: Tensor, fixed: Tensor) -> State:
        """With an empty memory."""
        gamma = FIRST_MOVE * (_dot(point.gradient, point.gradient * scales) + TINY).rsqrt()
        pairs, zero = scales.new_zeros(len(scales), MEMORY, scales.shape[1]), 0 * gamma
        memory = (pairs, pairs, zero.expand(-1, MEMORY), gamma, 1 + zero)
        return State(*point, scales, fixed, *memory, zero, zero, zero)

    def _direction(self, now: State) -> Tensor:
        """The two-loop recursion, on the parameters that no bound holds."""
        low, high = self.bounds
        is_free = ~(((now.x <= low) & (now.gradient < 0)) | ((now.x >= high) & (now.gradient > 0)))
        memory = now.moves, now.changes, now.inverse_curvatures[..., None]
        pairs = [*zip(*(each.unbind(1) for each in memory), strict=True)]
        q, shares = now.gradient * is_free, []
        for move, change, inverse in reversed(pairs):
            shares.append(inverse * _dot(move, q))
            q = q - shares[-1] * change * is_free
        q = q * now.gamma * now.scales
        for (move, change, inverse), share in zip(pairs, reversed(shares), strict=True):
            q = q + (share - inverse * _dot(change, q)) * move * is_free
        return q

    def _moved(self, H: Any, objective: Objective, now: State, x: Tensor, step: Tensor) -> Trial:
        """The trial at x, with the `step` [samples, 1] on the powers."""
        prices, loading = _link(now).noise_prices(now.worth), Loading(now.p, now.worth, now.level)
        return self._trial(H, objective, x, now.fixed, prices, loading, step[..., None])

    def _gain(self, now: State, trial: Trial) -> tuple[Tensor, Tensor]:
        """[samples, 1] what the trial gains at its own prices, and that on the gradient's scale."""
        link, reached, worth = _link(now), _link(trial), trial.worth.detach()
        gain = _dot(worth, reached.rates - link.rates) - (reached.p - link.p).sum(-1, True)
        return gain, gain / (_dot(worth, reached.rates.detach()) + TINY)

    def step(
        self, H: Tensor, objective: Objective, now: State, policy: Policy, index: int
    ) -> State:
        now = _damped(now) if index >= EXACT_LAYERS and torch.is_grad_enabled() else now
        features = torch.cat([1 + 0 * now.trust, now.overshoot, now.was_dropped], 1)
        log_step, momentum, power_step, *_ = (each[:, None] for each in policy(index, features))
        carried = (bounded(momentum) - 1) * (1 - now.was_dropped) * now.moves[:, -1]
        wanted = now.trust * (log_step.exp() * self._direction(now) + carried)
        wanted = wanted * (_dot(wanted, wanted / now.scales) / LONGEST_MOVE**2).clamp(min=1).rsqrt()
        x = (now.x + wanted).clamp(*self.bounds)
        trial = self._moved(H, objective, now, x, bounded(power_step))

        move = trial.x - now.x
        change = (now.gradient - trial.gradient) * (move != 0)
        curvature, spread = _dot(move, change), _dot(change, change * now.scales)
        is_curved = (
            curvature > LEAST_CURVATURE * (_dot(move, move / now.scales) * spread).sqrt() + TINY
        )
        slope, end_slope = (_dot(each.gradient, move) for each in (now, trial))
        slope, (gain, share) = slope.abs() + TINY, self._gain(now, trial)
        is_taken = (gain >= 0) | (now.trust < LEAST_TRUST) | (move == 0).all(-1, True)
        grown = torch.minimum(2 * now.trust, torch.where(is_curved, 1.0, MOST_TRUST))

        def remembered(old: Tensor, new: Tensor) -> Tensor:
            return torch.cat([old[:, 1:], new], 1)

        point: Trial = choose(
            is_taken[:, 0] & gain[:, 0].isfinite(), trial, Trial(*now[: len(trial)])
        )
        return State(
            *point,
            now.scales,
            now.fixed,
            remembered(now.moves, move[:, None]),
            remembered(now.changes, change[:, None]),
            remembered(now.inverse_curvatures, is_curved / curvature.where(is_curved, 1)),
            torch.where(is_curved, curvature / spread.where(is_curved, 1), now.gamma),
            torch.where(is_taken, grown, SHRINK * now.trust.clamp(max=1)),
            (-end_slope / slope).clamp(-1, 1),
            (~is_taken).to(slope.dtype),
            share / (slope.maximum(end_slope.abs()).maximum(share.abs()).detach() + LEAST_GAIN),
        )

    def link(self, now: State, objective: Objective) -> BandLink:
        return _link(now)

    def design(self, H: Tensor, best: State, system: System) -> Design:
        F, s = self.analog(best.x, best.fixed), amplitudes(best.p) + 0j
        D = best.B * s[:, :, None] if self.mixes else torch.diag_embed(s)
        return self.architecture.score(
            H, F if F is None or F.shape[1] > 1 else F[:, 0], D, system, True
        )

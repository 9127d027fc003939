"""The uplink, and the estimators and probes that need no learning."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from gmm_estimator import GmmEstimator
from hypothesis import given, settings, strategies

import milac
import unfold
from classical.sounding.angles import steering_rows
from classical.sounding.clustering import Site
from classical.sounding.listening import Listener, Pilots, orthonormal
from classical.sounding.mixture import GaussianMixture
from classical.sounding.probes import by_phase_shifters, fixed_probes, sweep_probes
from classical.sounding.pursuit import omp
from classical.sounding.sparse_bayes import Belief, Evidence, sbl
from data import ChannelSettings, open_channels
from milac import System, Uplink
from milac.architectures import HYBRID_SC
from tests.helpers import rayleigh

D = steering_rows(16)


def gaussian(*shape, seed=0):
    return torch.randn(shape, dtype=torch.cfloat, generator=torch.Generator().manual_seed(seed))


def heard_through(H, probes, noise):
    clean = H @ probes
    return Pilots(probes, clean + noise**0.5 * gaussian(*clean.shape, seed=9), noise)


def error(estimate, H):
    return float((estimate - H).abs().square().sum() / H.abs().square().sum())


def test_the_uplink_is_the_channel_through_the_probes_plus_noise():
    H, system = rayleigh(4000, 2, 4), System(pilot_dbm=20, pilot_samples=5)
    probes, hear = orthonormal(gaussian(4000, 4, 2)).numpy(), Uplink(H, system)
    assert np.var(hear(probes) - H @ probes) == pytest.approx(1 / (0.1 * 5), rel=0.03)
    assert hear.slots == 1
    with pytest.raises(ValueError, match="not passive"):
        hear(1.01 * probes)


def test_the_net_ee_pays_for_the_pilots_in_rate_but_not_in_radiated_power():
    system, design = System(), unfold.load().solve(rayleigh())
    radiating = system.alpha * design.p.sum(-1) / 0.27
    static = milac.static_power(system, 4, 8).total
    due = 0.75 * 1e8 * design.se / (static + 0.75 * radiating)
    np.testing.assert_allclose(milac.net_ee(design, system, 5, 20), due)
    assert not milac.net_ee(design, system, 21, 20).any()


@pytest.mark.parametrize("rows", [1, 2])
def test_the_angles_are_those_of_a_scenarios_array(rows):
    """Most users have one main path, which a grid for the wrong shape of array would smear."""
    source = open_channels(ChannelSettings(users=1, antennas=16, array_rows=rows))
    h = torch.tensor(source.draw(200)[:, 0], dtype=torch.cfloat)

    def caught(rows):
        return ((h @ steering_rows(16, rows).mH).abs().amax(-1) / h.norm(dim=-1)).median()

    # Measured: 0.955 against 0.918 for one row, and 0.926 against 0.876 for two.
    assert caught(rows) > max(0.85, caught(3 - rows) + 0.03)


@settings(max_examples=20)
@given(strategies.integers(1, 12), strategies.integers(0, 1000), strategies.booleans())
def test_a_belief_is_the_gaussian_posterior(size, seed, is_shared):
    probes = orthonormal(gaussian(1 if is_shared else 3, 1, 16, size, seed=seed))
    pilots = heard_through(gaussian(3, 2, 2, 16, seed=seed), probes, 0.5)
    evidence, spectrum = Evidence.of(pilots, D), gaussian(3, 2, 32, seed=seed).abs()
    belief = Belief.under(evidence, spectrum, spectrum, spectrum)
    Phi = evidence.Phi[-1, 0].cdouble()
    precision = torch.diag(1 / spectrum[2, 1]) + Phi @ Phi.mH / evidence.noise[2, 1]
    covariance = torch.linalg.inv(precision)
    mean = evidence.y[2, :, 1].cdouble() @ Phi.mH @ covariance / evidence.noise[2, 1]
    assert error(belief.mean[2, :, 1], mean) < 1e-5
    np.testing.assert_allclose(belief.variance[2, 1], covariance.diagonal().real, rtol=2e-3)
    patterns = gaussian(3, 2, 4, 32, seed=1)
    b = patterns[2].cdouble()
    due = (b @ covariance * b.conj()).real.sum(-1).mean(0)
    np.testing.assert_allclose(belief.variance_along(evidence, patterns)[2, 1], due, rtol=2e-3)


@pytest.mark.parametrize("estimate", [lambda p: omp(p, D, 4), lambda p: sbl(p, D, 30)])
def test_a_path_is_found_from_half_the_measurements(estimate):
    angles = torch.randint(32, (20, 1, 3), generator=torch.Generator().manual_seed(0))
    H = 30 * gaussian(20, 2, 3, 1) * D[angles]
    pilots = heard_through(H, orthonormal(gaussian(20, 1, 16, 8, seed=1)), 0.01)
    assert error(estimate(pilots), H) < 1e-3


def test_omp_finds_a_weak_path_beside_a_strong_one():
    H = (30 * D[4] + 6 * D[21]).expand(20, 1, 1, 16)
    pilots = heard_through(H, orthonormal(gaussian(20, 1, 16, 10)), 0.01)
    assert error(omp(pilots, D, 2), H) < 1e-3 < error(omp(pilots, D, 1), H)


def clustered_site():
    """Three kinds of user, each with two paths of its own."""
    paths = D[torch.tensor([[2, 9], [14, 20], [25, 30]])].repeat(200, 1, 1)
    return Site.of(10 * gaussian(600, 4, 2) @ paths, D, 1.0)


def test_the_mixture_estimates_as_the_gmm_estimator_package_does():
    site = clustered_site()
    mixture = GaussianMixture.fitted(site, 6)
    H, probes = site.users[:30, :1, None], orthonormal(gaussian(1, 1, 16, 3))
    pilots = heard_through(H, probes, 2.0)
    theirs = GmmEstimator(n_components=len(mixture.weights), covariance_type="full")
    theirs.weights_, theirs.n_features_in_ = mixture.weights.numpy(), 16
    theirs.covariances_ = mixture.covariances.conj().resolve_conj().numpy()  # of columns, not rows
    theirs.means_ = np.zeros((len(mixture.weights), 16), complex)
    due = theirs.estimate(pilots.heard[:, 0, 0].numpy(), 2 * np.eye(3), probes[0, 0].T.numpy())
    assert error(mixture.estimate(pilots)[:, 0, 0], torch.tensor(due)) < 1e-10
    each = pilots._replace(probes=probes.expand(30, -1, -1, -1))
    assert error(mixture.estimate(each), mixture.estimate(pilots)) < 1e-10


def test_a_mixture_knows_its_site():
    site = clustered_site()
    H = site.users[:60, :1, None]
    pilots = heard_through(H, orthonormal(gaussian(1, 1, 16, 4)), 0.01)
    assert error(GaussianMixture.fitted(site, 12).estimate(pilots), H) < 0.05
    assert error(sbl(pilots, D, 30), H) > 0.1


@pytest.mark.parametrize(("chains", "slots"), [(4, 2), (3, 7)])
def test_all_probes_are_passive(chains, slots):
    candidates = [probes for _, probes in fixed_probes(clustered_site(), chains, slots)]
    wiring = torch.tensor(HYBRID_SC.wiring(16, chains))
    shifted = by_phase_shifters(candidates[0], wiring)
    np.testing.assert_allclose(shifted[0].abs(), wiring / wiring.sum(0).sqrt(), atol=1e-6)
    for probes in (*candidates, shifted, sweep := sweep_probes(16, chains)):
        np.testing.assert_allclose(torch.linalg.matrix_norm(probes, 2), 1, atol=1e-5)
    np.testing.assert_array_equal((sweep @ sweep.mH).sum(0), np.eye(16))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.zeros((2, 3, 3)), "returned 3 users on 3 chains, but these probes are for K = 2"),
        (np.zeros((5, 2, 2)), "for 2 samples"),
        (np.full((2, 2, 2), np.nan), "NaN"),
        (None, "must return numbers"),
    ],
)
def test_a_wrong_answer_is_refused(answer, message):
    with pytest.raises(ValueError, match=message):
        Listener(lambda _: answer, 2, 2, 1.0)(orthonormal(gaussian(1, 1, 4, 2)))


def test_whole_areas_are_held_out():
    plain = ChannelSettings()
    for own, is_apart in ((plain, False), (replace(plain, area_m=30), True)):
        source = open_channels(own)
        splits = [source.members(split) for split in ("train", "validation", "test")]
        assert sorted(np.concatenate(splits)) == [*source.members("all")]
        train, _, test = (
            {*map(tuple, source.rays.matrices["rx_pos"][s, :2] // 30)} for s in splits
        )
        assert train.isdisjoint(test) == is_apart

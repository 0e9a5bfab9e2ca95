import numpy as np
import pytest
from scipy.optimize import minimize

from scsrca._cycle.batches import split_shifts
from scsrca._cycle.reference.counts import DEPTHS, as_counts, log_ratios
from scsrca._cycle.reference.plane import AtDepth, Reference
from scsrca._cycle.ring import anchored_ring


def negative_binomial(means, rng):
    return rng.poisson(means * rng.gamma(2, 1 / 2, means.shape))


@pytest.mark.parametrize("mean", [0.05, 1, 30, 2000])
@pytest.mark.parametrize("log_ratio", [-0.1, 0, 0.1])
def test_log_ratios_are_unbiased_at_any_depth(mean, log_ratio):
    counts = negative_binomial(np.full((2_000_000, 1), mean * np.exp(log_ratio)), np.random.default_rng(0))
    assert log_ratios(counts, np.array([mean])).mean() == pytest.approx(log_ratio, abs=0.015)


@pytest.mark.parametrize("depth", [1024, 16384])
def test_depth_is_counted_in_molecules_whatever_their_amplification(depth):
    rng = np.random.default_rng(0)
    shares = rng.uniform(3e-5, 3e-4, 400)
    controls = negative_binomial(np.tile(depth * shares, (50, 1)), rng)
    reads = controls * rng.gamma(2, 40, controls.shape)
    assert np.median(DEPTHS[as_counts(reads[:, :1], reads, shares).depth_codes]) == depth


def test_the_weights_solve_penalised_least_squares():
    rng = np.random.default_rng(0)
    loadings, shifts, ratios = rng.normal(size=(30, 2)), rng.normal(size=(30, 3)), rng.normal(size=30)
    reference = Reference(
        np.full(30, -8.0), loadings, np.ones(30), rng.uniform(0.2, 2, 30), shifts, np.ones(1)
    )
    variances = 1 / (5000 * np.exp(-8)) + reference.variance

    def loss(effects):
        residuals = ratios - loadings @ effects[:2] - shifts @ effects[2:]
        return np.sum(residuals**2 / variances) + effects[2:] @ effects[2:]

    np.testing.assert_allclose(
        ratios @ AtDepth(reference, 5000).weights, minimize(loss, np.zeros(5)).x, atol=1e-5
    )


def test_a_whole_ring_moves_the_centre_and_an_arc_does_not():
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 2 * np.pi, 500)
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) + rng.normal(0, 0.2, (500, 2))
    centre, radius = anchored_ring(ring + np.array([0.4, -0.3]))
    np.testing.assert_allclose([*centre, radius], [0.4, -0.3, 1], atol=0.06)
    assert np.linalg.norm(anchored_ring(1.2 * ring[angles < 1])[0]) < 0.15


@pytest.mark.parametrize(("baseline_sd", "shift", "kept"), [(0, 1, 1), (100, 0, 0)])
def test_a_shift_in_the_plane_is_a_mix_unless_the_baseline_explains_it(baseline_sd, shift, kept):
    rng = np.random.default_rng(0)
    loadings, batches = rng.normal(size=(100, 2)), np.repeat([0, 1], 2000)
    points = rng.normal(size=(4000, 2)) + shift * batches[:, None]
    values = (
        points @ loadings.T
        + rng.normal(size=(4000, 100))
        + np.outer(batches, rng.normal(0, baseline_sd, 100))
    )
    weights = np.linalg.pinv(loadings).T
    differences, mix = split_shifts(values, batches, 2, loadings, weights, 4.0)
    assert np.linalg.norm(mix) / np.linalg.norm(differences @ weights) == pytest.approx(kept, abs=0.1)

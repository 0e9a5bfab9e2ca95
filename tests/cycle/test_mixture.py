import numpy as np
import pytest
from scipy import integrate, stats

from scsrca._cycle.cells import stage_probabilities
from scsrca._cycle.reference import mixture
from scsrca._cycle.reference.assay import Spans, learn_assay
from scsrca._cycle.reference.model import angular_errors


def test_likelihoods_are_those_of_a_negative_binomial_with_outliers():
    def chance(first, last, mean):
        def plain(log_factor):
            cumulative = stats.nbinom(2, 2 / (2 + mean * np.exp(log_factor))).cdf
            return cumulative(last) - cumulative(first - 1)

        factors = np.linspace(-12, 12, 481)
        return 0.95 * plain(0) + 0.05 * integrate.trapezoid(
            plain(factors) * stats.norm.pdf(factors, 0, 3), factors
        )

    counts, classes = np.array([[0.0, 1, 3, 12]]), [(0, 0), (1, 1), (3, 4), (9, 16)]
    means = np.exp([[-2.0, 0], [-1, 1], [-3, 0.5], [0, 1]])
    expected = [
        sum(np.log(chance(*each, mean)) for each, mean in zip(classes, state, strict=True))
        for state in means.T
    ]
    gains, at_zero = mixture.class_scores(np.log(means / 1000), 1000)
    found = mixture.count_classes(counts) @ gains + at_zero
    np.testing.assert_allclose(found[0], expected, atol=0.05)


@pytest.mark.parametrize(("slope", "intronic"), [(0, 0), (0.8, 1)])
def test_the_slope_on_span_is_recovered_beside_unmeasured_controls(slope, intronic):
    rng = np.random.default_rng(0)
    shares, spans = rng.uniform(3e-5, 3e-4, 400), rng.lognormal(10, 1, 400)
    controls = rng.poisson(5000 * shares * (spans / np.exp(10)) ** slope * (np.arange(400) >= 50), (300, 400))
    assay = learn_assay(controls * 1.0, shares, Spans(np.exp([10.0, 11]), spans), 2)
    assert np.diff(assay.bias)[0] == pytest.approx(slope, abs=0.03)
    assert (assay.intronic, assay.variance) == (intronic, 0)
    assert not assay.control_shares[:50].any()


@pytest.mark.parametrize(("length", "noise"), [(1.2, 0.05), (0.3, 0.5), (2, 1.5)])
def test_the_angular_error_is_that_of_a_von_mises_distribution(length, noise):
    concentration = 1.2 * length / (noise**2 + 0.2**2)
    found = angular_errors(length * np.array([[0.6, -0.8]]), noise**2 * np.eye(2)[None], 1.2)
    assert found[0] == pytest.approx(np.sqrt(stats.vonmises(concentration).expect(np.square)), rel=0.02)


@pytest.mark.parametrize(("degrees", "sd"), [(5, 20), (200, 60), (340, 100)])
def test_stage_probabilities_match_draws(degrees, sd):
    draws = np.random.default_rng(0).normal(degrees, sd, 400_000) % 360
    shares = np.histogram(draws, [0, 110, 150, 250, 310, 360])[0] / len(draws)
    found = stage_probabilities(np.radians([degrees]), np.radians([sd]), np.array([0.8]))
    np.testing.assert_allclose(found[0], [0.2, *(0.8 * shares)], atol=0.003)

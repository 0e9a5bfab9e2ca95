import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from scsrca._stats import welch
from scsrca._stats.cycle_change import Feature, p_values
from scsrca._stats.design import Design
from scsrca._stats.sample_means import Means, Sums
from scsrca._stats.shared_spread import learn_prior
from scsrca._stats.shares import share_of_samples


def design_of(groups, donors=None, covariates=None):
    donors = np.arange(len(groups)) if donors is None else donors
    return Design(donors, groups, np.empty((len(groups), 0)) if covariates is None else covariates)


def estimated(values, design, noise=1e-9):
    return welch.estimate(Means(values, np.full(len(values), noise), 1.0), design)


def p_value(values, design, **options):
    found = estimated(values, design, **options)
    return welch.p_value(found, found.scatter)


@pytest.mark.parametrize("sizes", [(2, 2), (3, 3), (9, 3)])
def test_two_groups_give_welchs_test(sizes):
    rng = np.random.default_rng(0)
    first, second = rng.normal(0, 1, sizes[0]), rng.normal(3, 10, sizes[1])
    expected = stats.ttest_ind(first, second, equal_var=False).pvalue
    assert p_value(np.r_[first, second], design_of(np.repeat([0, 1], sizes))) == pytest.approx(expected)


def test_donors_in_every_group_give_the_t_test_of_their_slopes():
    values = np.random.default_rng(0).normal(size=(5, 4)) + np.arange(4) / 2
    for n_groups in (2, 4):
        slopes = np.polyfit(np.arange(n_groups), values[:, :n_groups].T, 1)[0]
        design = design_of(np.tile(np.arange(n_groups), 5), np.repeat(np.arange(5), n_groups))
        assert p_value(values[:, :n_groups].ravel(), design) == pytest.approx(
            stats.ttest_1samp(slopes, 0).pvalue
        )


def test_the_effect_beside_covariates_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    groups, covariates, values = np.arange(12) % 3, rng.normal(size=(12, 2)), rng.normal(size=12)
    expected = np.linalg.lstsq(np.column_stack([groups, np.ones(12), covariates]), values)[0][0]
    redundant = np.column_stack([covariates, covariates.sum(axis=1)])
    assert estimated(values, design_of(groups, covariates=redundant)).fit.effect == pytest.approx(expected)


def test_a_sample_that_a_covariate_explains_alone_changes_nothing():
    groups, values = np.array([0, 0, 0, 1, 1, 1, 2]), np.random.default_rng(0).normal(size=7)
    with_it = p_value(values, design_of(groups, covariates=1.0 * (groups[:, None] == 2)))
    assert with_it == pytest.approx(p_value(values[:6], design_of(groups[:6])))


def test_samples_that_agree_exactly_still_have_the_noise_of_counting():
    groups = np.repeat([0, 1], 3)
    expected = 2 * stats.t.sf(1 / np.sqrt(0.5 * 2 / 3), 4)
    assert p_value(groups * 1.0, design_of(groups), noise=0.5) == pytest.approx(expected)


def test_a_screen_shows_the_spread_of_samples_with_and_without_their_donors():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(400), 3)
    donors, noise = np.tile(np.arange(3), 400), np.full(1200, 0.5)

    def prior(sd):
        values = rng.normal(size=400)[groups] + 2 * (donors - 1) + rng.normal(0, np.sqrt(sd**2 + noise))
        return learn_prior(Means(values, noise, 0.1), design_of(groups, donors))

    alike = prior(1)
    assert (alike.paired.variance, alike.unpaired.variance) == pytest.approx((1, 5), rel=0.15)
    assert prior(rng.lognormal(0, 1, 400)[groups]).paired.dof < 2 < 10 < alike.paired.dof


@pytest.mark.parametrize("sizes", [(3, 3), (12, 4), (8, 2)])
def test_the_level_holds_where_the_smaller_group_varies_more(sizes):
    rng, groups = np.random.default_rng(0), np.repeat([0, 1], sizes)
    hits = rng.binomial(1000, expit(rng.normal(0, np.where(groups, 0.75, 0.15), (600, len(groups)))))
    features = [Feature(Sums(np.full(len(groups), 1000), run, run), 1, 0.3) for run in hits]
    found = [p_values([feature], design_of(groups), [np.arange(len(groups))]) for feature in features]
    assert np.sum(np.array(found) < 0.05) <= stats.binom.ppf(0.95, 600, 0.07)


@pytest.mark.parametrize(("n_samples", "middle"), [(3, -3), (6, -3), (12, -4), (6, 3)])
def test_intervals_cover_the_mean_of_skewed_shares(n_samples, middle):
    rng = np.random.default_rng(0)
    truth = stats.norm(middle, 1.5).expect(expit)
    hits = rng.binomial(1000, expit(rng.normal(middle, 1.5, (1500, n_samples))))
    shares = [share_of_samples(run, np.full(n_samples, 1000), 0.95) for run in hits]
    assert 0.93 <= np.mean([share.lower <= truth <= share.upper for share in shares]) <= 0.98

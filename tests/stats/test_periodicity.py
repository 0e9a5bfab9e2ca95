"""P-values of periodic genes, against shuffling and closed forms."""

import numpy as np
import pytest
from scipy import sparse, special, stats

import scsrca
from scsrca._matrix.matrix import Matrix
from scsrca._stats import periodicity
from scsrca._stats.harmonics import fit_harmonics
from scsrca._stats.shuffling import Histograms, shuffling_exponents

import reference_data


def arrested(n_cells, rng, escaping=0.05):
    return np.where(
        np.arange(n_cells) < escaping * n_cells, rng.uniform(2, 6, n_cells), rng.vonmises(1, 30, n_cells)
    )


def p_values(values, angles, n_harmonics=1, groups=None):
    fit = fit_harmonics(Matrix(values), angles, n_harmonics, groups)
    return periodicity.periodicity_p_values(Matrix(values), fit, angles), fit.p_values


def exponent(x, y):
    x, y = stats.zscore(x), stats.zscore(y)
    histograms = Histograms(len(x), 1, 1), Histograms(len(x), 1, 1)
    for histogram, values in zip(histograms, (x, y), strict=True):
        histogram.add(values[:, None], np.zeros(len(x), int), np.ones(len(x)))
    return shuffling_exponents(*histograms, np.array([np.mean(x * y)]))[0]


@pytest.mark.parametrize("table", [[[12, 28], [18, 942]], [[4, 16], [6, 9974]], [[300, 200], [200, 300]]])
def test_two_binary_variables_give_the_g_test(table):
    x, y = (np.repeat(values, np.ravel(table)) for values in ([1, 1, 0, 0], [1, 0, 1, 0]))
    g = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
    assert exponent(x, y) == pytest.approx(g / 2, rel=0.05)


@pytest.mark.parametrize("r", [0.05, 0.3, 0.7])
def test_normal_variables_give_their_mutual_information(r):
    x, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    y = r * x + np.sqrt(1 - r**2) * noise
    assert exponent(x, y) == pytest.approx(-10_000 * np.log1p(-(np.corrcoef(x, y)[0, 1] ** 2)), rel=0.03)


@pytest.mark.parametrize("n_seen", [1, 2, 3, 5])
def test_a_gene_seen_only_in_the_cells_that_escape(n_seen):
    angles = np.where(np.arange(100) < 5, 4, np.random.default_rng(0).vonmises(1, 30, 100))
    (found,), (by_f_test,) = p_values((np.arange(100) < n_seen)[:, None] * 1.0, angles)
    chance = special.comb(5, n_seen) / special.comb(100, n_seen)
    assert by_f_test < chance / 100
    # At the most extreme outcome, the exponent lacks the factor of Stirling's formula.
    assert chance / np.sqrt(2 * np.pi * n_seen) < found < 30 * chance


@pytest.mark.parametrize("n_batches", [2, 20])
def test_genes_of_a_batch_that_is_more_spread_than_the_others(n_batches):
    rng = np.random.default_rng(0)
    batches = np.arange(600) % n_batches
    angles = rng.vonmises(1, np.where(batches == 0, 0, 20))
    found, by_f_test = p_values(rng.normal(size=(600, 4000)) * (batches == 0)[:, None], angles, 1, batches)
    assert np.sum(by_f_test < 1e-3) > 50
    assert np.sum(found < 1e-3) <= 8


def test_a_sample_of_many_cells_gives_what_all_give(monkeypatch):
    rng = np.random.default_rng(0)
    angles, batches = arrested(20_000, rng, 0.003), rng.integers(2, size=20_000)
    rates = np.geomspace(2e-4, 3, 100)
    rates = rates + np.sqrt(rates) * (np.arange(20_000) < 60)[:, None] * rng.uniform(0.5, 2, 100)
    values = sparse.csr_array(np.log1p(rng.poisson(rates)))
    sampled, by_f_test = p_values(values, angles, 1, batches)
    monkeypatch.setattr(periodicity, "_SAMPLED_CELLS", 20_000)
    exact = p_values(values, angles, 1, batches)[0]
    assert np.sum(by_f_test < exact**2) > 10
    np.testing.assert_allclose(np.log(sampled), np.log(exact), rtol=0.15)


def shuffled_p_values(adata, angles, n_runs, **options):
    rng, runs = np.random.default_rng(0), []
    for _ in range(n_runs):
        adata.obs["cycle_position"] = rng.permutation(angles) % (2 * np.pi)
        runs.append(
            scsrca.tl.periodic_genes(adata, mask_obs=np.ones(adata.n_obs, bool), **options)["p_value"]
        )
    return np.array(runs)


@pytest.mark.filterwarnings("ignore:.*do not divide")
@pytest.mark.parametrize(
    "options", [{}, {"n_harmonics": 3, "n_factors": 0}, {"n_factors": 8}, {"cell_type_key": "cell_type"}]
)
def test_shuffled_real_cells_have_no_periodic_genes(options):
    adata = reference_data.cells("marrow")
    scsrca.tl.cell_cycle(adata)
    found = shuffled_p_values(adata[::3].copy(), arrested(121, np.random.default_rng(0)), 8, **options)
    assert np.mean(found < 1e-2) < 1e-2
    assert np.mean(found < 1e-4) < 1.5e-4
    assert np.sum(stats.false_discovery_control(found, axis=1) < 0.05) <= 2


def test_the_markers_of_arrested_cells_are_still_found(fitted):
    adata = fitted[(fitted.obs["phase"] == "G2") | (np.arange(fitted.n_obs) % 10 == 0)].copy()
    table = scsrca.tl.periodic_genes(adata)
    assert table.loc[["TOP2A", "UBE2C", "CDK1", "PLK1"], "fdr"].max() < 0.05
    assert table["p_value"].is_monotonic_increasing
    assert shuffled_p_values(adata, adata.obs["cycle_position"].to_numpy(), 10).min() > 1e-6

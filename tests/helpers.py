"""Data and brute-force references that several tests share."""

import tracemalloc
from contextlib import contextmanager
from copy import deepcopy

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from hypothesis import strategies
from scipy import sparse

import scsrca
from scsrca._genes.markers.table import packaged_table

seeds = strategies.integers(0, 2**32 - 1)
allow_degenerate = pytest.mark.filterwarnings("ignore:The data are flat", "ignore:This fit only interpolates")


def orthonormal(n_rows, n_columns, rng):
    return np.linalg.qr(rng.normal(size=(n_rows, n_columns)))[0]


def on_sphere(n_points, size, rng):
    points = rng.normal(size=(n_points, size))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def noisy_sphere(n_points=200, n_features=8, size=3, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    clean = 2 * on_sphere(n_points, size, rng) @ orthonormal(n_features, size, rng).T
    return clean + rng.normal(size=n_features) + noise * rng.normal(size=clean.shape)


def skewed_cloud(n_points, n_features, rng):
    """Points with no sphere in them, and with unequal, curved axes."""
    points = rng.gamma(2, size=(n_points, n_features)) * rng.uniform(0.5, 2, n_features)
    points[:, -1] += 0.1 * points[:, 0] ** 2
    return points @ orthonormal(n_features, n_features, rng)


def as_adata(values, **slots):
    var = pd.DataFrame(index=[f"g{i}" for i in range(values.shape[1])])
    return ad.AnnData(
        values, obs=pd.DataFrame(index=[f"c{i}" for i in range(values.shape[0])]), var=var, **slots
    )


def labelled_angles(angles, phases):
    angles = np.asarray(angles, float).reshape(len(phases), -1)
    adata = as_adata(np.zeros((len(angles), 1)), obsm={"X_srca": angles})
    adata.obs["phase"] = pd.Categorical(phases)
    return adata


def placed_tissue(n_cells=400, n_dims=1):
    """Return a made-up cycle fit in which every fourth cell divides."""
    rng = np.random.default_rng(0)
    position, dividing = rng.uniform(0, 2 * np.pi, n_cells), np.arange(n_cells) % 4 == 0
    strength = np.where(dividing, rng.uniform(0.8, 1.2, n_cells), rng.uniform(0.01, 0.1, n_cells))
    angles = np.column_stack([np.angle(np.exp(1j * position)), (1 - strength) * np.pi / 2])
    adata = as_adata(np.zeros((n_cells, 3)), obsm={"X_cycle": angles[:, :n_dims]})
    stages = dividing * np.digitize(np.degrees(position), [0, 100, 150, 250, 310])
    adata.obs["cycle_position"], adata.obs["cycle_strength"] = position, strength
    adata.obs["cycle_dividing"] = dividing.astype(float)
    adata.obs["cycle_stage"] = np.array(["G0", "G1", "G1/S", "S", "G2", "M"])[stages]
    adata.obs["cycle_phase"] = np.array(["G1", "G1", "G1", "S", "G2M", "G2M"])[stages]
    return adata


def simulated(*shape, **options):
    adata = scsrca.datasets.simulate_cycle(*shape, **options)
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    return adata


def recomputed_mse(model, values):
    return np.sum((values - model.inverse_transform(model.transform(values))) ** 2, axis=1).mean()


def pca_mse(values, n_dims):
    return np.sum(np.linalg.svd(values - values.mean(axis=0), compute_uv=False)[n_dims:] ** 2) / len(values)


def angle_between(first, second):
    return np.abs(np.angle(np.exp(1j * (np.asarray(first) - np.asarray(second)))))


def assert_same_result(actual, expected, key="srca", atol=1e-7):
    assert angle_between(actual.obsm[f"X_{key}"], expected.obsm[f"X_{key}"]).max() < atol
    np.testing.assert_allclose(
        actual.obsm[f"X_{key}_cartesian"], expected.obsm[f"X_{key}_cartesian"], atol=10 * atol
    )
    for name in (f"{key}_residual", f"{key}_position_sd", f"{key}_strength"):
        if name in expected.obs.columns:
            np.testing.assert_allclose(np.asarray(actual.obs[name]), expected.obs[name], atol=10 * atol)


def _contents(adata):
    arrays = {
        (slot, key): value
        for slot in ("obsm", "varm", "layers")
        for key, value in getattr(adata, slot).items()
    }
    arrays = {
        key: value.to_numpy() if isinstance(value, pd.DataFrame) else value for key, value in arrays.items()
    }
    arrays = {
        key: value.toarray() if sparse.issparse(value) else value
        for key, value in {**arrays, "X": adata.X}.items()
    }
    return deepcopy(
        [arrays, dict(adata.uns), adata.obs.astype(str).to_dict(), adata.var.astype(str).to_dict("list")]
    )


@contextmanager
def unchanged(adata):
    before = _contents(adata)
    yield
    np.testing.assert_equal(_contents(adata), before)


@contextmanager
def refused(adata, error, match):
    """Expect an error that leaves the AnnData as it was."""
    with unchanged(adata), pytest.raises(error, match=match):
        yield


def peak_bytes(work):
    """Return the most that NumPy holds at once during a call, after a first call has compiled it."""
    work()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def round_trip(adata, folder, suffix):
    path = folder / f"saved.{suffix}"
    getattr(adata.copy(), f"write_{suffix}")(path)
    return getattr(ad, f"read_{suffix}")(path)


def real_looking(n_cells=300, resting=0.0, depth=8000, angles=None, seed=0):
    """Counts drawn from the packaged reference itself, which shows mechanics and never accuracy."""
    rng = np.random.default_rng(seed)
    markers = packaged_table("cell_cycle_reference").merge(packaged_table(), on="human_symbol")
    controls = packaged_table("control_genes")
    angles = rng.uniform(0, 2 * np.pi, n_cells) if angles is None else np.asarray(angles)
    dividing = rng.permutation(len(angles)) >= resting * len(angles)
    waves = markers["weight"].to_numpy() * np.cos(
        angles[:, None] - np.radians(markers["peak_degrees"].to_numpy())
    )
    logs = markers["log_share"].to_numpy() + np.where(
        dividing[:, None], 1.2 * waves, -markers["drop"].to_numpy()
    )
    others = np.append(controls["share"], np.full(100, 0.009))
    shares = np.hstack([np.exp(logs), np.tile(others, (len(angles), 1))])
    sizes = depth * rng.lognormal(0, 0.3, (len(angles), 1))
    counts = rng.poisson(sizes * shares * rng.gamma(3, 1 / 3, shares.shape)).astype(np.float32)
    names = [*markers["human_symbol"], *controls["human_symbol"], *(f"gene_{i}" for i in range(100))]
    obs = pd.DataFrame({"true_position": angles, "dividing": dividing}, [f"c{i}" for i in range(len(angles))])
    return ad.AnnData(sparse.csr_matrix(counts), obs=obs, var=pd.DataFrame(index=names))


def normalised(counts, target_sum=None, base=None, log=True):
    adata = counts.copy()
    sc.pp.normalize_total(adata, target_sum=target_sum)
    if log:
        sc.pp.log1p(adata, base=base)
    return adata


def log_counts(counts):
    adata = counts.copy()
    sc.pp.log1p(adata)
    return adata

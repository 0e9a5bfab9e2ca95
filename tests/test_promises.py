"""What released versions promised: saved results open, and calls keep working."""

import inspect
import pickle
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scsrca

from helpers import assert_same_result, refused

DATA = Path(__file__).with_name("data")


@pytest.mark.parametrize(
    ("version", "basis"),
    [
        (1, "srca"),
        (1, "cycle"),
        (2, "srca"),
        (2, "cycle"),
        (2, "contrasts"),
        (3, "srca"),
        (3, "cycle"),
        (3, "contrasts"),
    ],
)
def test_a_saved_result_opens_plots_and_takes_new_cells(version, basis):
    saved = ad.read_h5ad(DATA / f"format_{version}.h5ad")
    assert saved.uns[basis]["format_version"] == version
    points = (
        scsrca.pl.sphere(saved, "phase", basis=basis, projection="2d", show=False)
        .collections[0]
        .get_offsets()
    )
    np.testing.assert_allclose(points[:, 0], np.degrees(saved.obsm[f"X_{basis}"][:, 0]))
    query = ad.AnnData(saved.X, obs=saved.obs[["batch"]], var=saved.var)
    scsrca.tl.project(query, saved, basis=basis)
    assert_same_result(query, saved, basis)
    assert query.uns[basis]["format_version"] == version
    assert (f"{basis}_probabilities" in query.obsm) == (version >= 3 and basis != "srca")
    written = [name for name in saved.obs if name.startswith(basis)]
    pd.testing.assert_frame_equal(
        query.obs.drop(columns="batch"), saved.obs[written], check_like=True, atol=1e-6
    )


@pytest.mark.parametrize(
    "reader",
    [
        lambda adata: scsrca.tl.project(adata, adata),
        lambda adata: scsrca.tl.compare_groups(adata, "phase"),
        scsrca.tl.orient,
        scsrca.tl.periodic_genes,
        scsrca.pl.sphere,
        scsrca.metrics.phase_variance,
        scsrca.metrics.compare,
    ],
)
def test_a_newer_format_is_refused(fitted, reader):
    fitted.uns["srca"]["format_version"] = fitted.uns["cycle"]["format_version"] = 99
    with refused(fitted, ValueError, "format_version 99.*upgrade scsrca"):
        reader(fitted)


# scikit-learn warns about any pickle that another of its versions made.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_released_pickles_load_and_transform_as_they_did():
    saved = pickle.loads((DATA / "estimators_0.1.0.pickle").read_bytes())
    values = saved["values"]
    assert len(saved["fits"]) == 3
    for model, points, restored, score in saved["fits"]:
        np.testing.assert_allclose(model.transform(values), points, atol=1e-12)
        np.testing.assert_allclose(model.inverse_transform(points), restored, atol=1e-12)
        assert model.score(values) == pytest.approx(score, rel=1e-12)
        np.testing.assert_allclose(model.fit_transform(values), points, atol=1e-8)


def public_callables():
    for name in scsrca.__all__:
        member = getattr(scsrca, name)
        if inspect.ismodule(member):
            yield from ((f"{name}.{inner}", getattr(member, inner)) for inner in member.__all__)
        else:
            yield name, member
    for method in ("fit", "fit_transform", "transform", "inverse_transform", "score", "confidence_intervals"):
        yield f"SRCA.{method}", getattr(scsrca.SRCA, method)


def signature_lines():
    for name, member in public_callables():
        parameters = [p.replace(annotation=p.empty) for p in inspect.signature(member).parameters.values()]
        yield f"{name}{inspect.Signature(parameters)}"


def test_public_signatures_are_pinned():
    """A line may gain an optional parameter, and the file may gain lines. Nothing else may change."""
    assert list(signature_lines()) == (DATA / "signatures.txt").read_text().splitlines()

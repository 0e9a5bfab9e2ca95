import numpy as np
import pytest
from sklearn.decomposition import PCA

import scsrca

from helpers import allow_degenerate, as_adata, noisy_sphere, unchanged


@allow_degenerate
@pytest.mark.parametrize("rotation", ["pca", "varimax"])
def test_leave_one_out_equals_refitting_everything_by_hand(rotation):
    values, errors = noisy_sphere(14, 30, noise=0.5), []
    for left_out in range(14):
        training = np.delete(values, left_out, axis=0)
        genes = np.sort(np.argsort(-training.var(axis=0))[:10])
        training, test = training[:, genes], values[[left_out]][:, genes]
        for n_dims in (1, 3):
            pca = PCA(n_dims).fit(training)
            models = (scsrca.SRCA(n_dims, rotation=rotation), scsrca.SPCA(n_dims))
            errors += [-model.fit(training).score(test) for model in models]
            errors.append(np.sum((pca.inverse_transform(pca.transform(test)) - test) ** 2))
    adata = as_adata(values)
    adata.var["highly_variable"] = np.arange(30) < 5
    with unchanged(adata):
        table = scsrca.tl.select_n_dims(adata, [3, 1], n_folds=99, n_top_genes=10, rotation=rotation)
    errors = np.reshape(errors, (14, 2, 3))
    np.testing.assert_allclose(
        table, np.hstack([errors.mean(axis=0), errors.std(axis=0, ddof=1) / np.sqrt(14)]), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("n_cells", "options", "message"),
    [
        (3, {}, "Each fold must leave 3"),
        (50, {"n_dims": 3}, "must list"),
        (50, {"n_folds": 1}, "at least 2"),
        (50, {"n_dims": [9]}, "Lower n_dims"),
    ],
)
def test_refusals(n_cells, options, message):
    with pytest.raises(ValueError, match=message):
        scsrca.tl.select_n_dims(as_adata(noisy_sphere(n_cells)), **options)

"""Regenerate the SRCA paper's tables beside its printed values: ``python benchmarks/paper.py``.

Needs the reference data in ``SCSRCA_DATA_DIR``. Values in brackets are the paper's.
"""

import warnings

import numpy as np
from sklearn.decomposition import PCA
from sklearn.model_selection import ShuffleSplit

import scsrca
from scsrca import SPCA, SRCA

import reference_data
from report import print_table

# By table, then SRCA, SPCA and PCA, then d'.
HELD_OUT = {
    "banknote": [[13.2273, 5.4120, 1.1257], [15.0516, 7.3182, 1.5511], [15.6094, 6.2737, 1.9278]],
    "power": [
        [151.3426, 52.9769, 20.0871, 4.0775],
        [151.7555, 102.3262, 44.3802, 41.0081],
        [227.6291, 56.0524, 23.4302, 3.0244],
    ],
    "user": [
        [0.1479, 0.0904, 0.0462, 0.0144],
        [0.1478, 0.0898, 0.0465, 0.0145],
        [0.1952, 0.1281, 0.0749, 0.0306],
    ],
    "ecoli": [
        [0.0758, 0.0337, 0.0168, 0.0058],
        [0.0462, 0.0351, 0.0187, 0.0122],
        [0.0761, 0.0334, 0.0219, 0.0057],
    ],
    "concrete": [
        [5.5573, 4.2173, 3.1842, 2.0389],
        [5.5565, 4.2051, 3.1664, 2.0173],
        [6.8783, 4.8345, 3.5462, 2.5046],
    ],
    "leaf": [
        [0.0164, 0.0101, 0.0062, 0.0037],
        [0.0163, 0.0100, 0.0073, 0.0047],
        [0.0245, 0.0126, 0.0062, 0.0040],
    ],
    "climate": [
        [1.3863, 1.3081, 1.2278, 1.1525],
        [1.4265, 1.3637, 1.2921, 1.2224],
        [1.4486, 1.3846, 1.3167, 1.2447],
    ],
}
ROTATIONS = {
    "pca": [13.4, 5.51, 1.07],
    "varimax": [18.4, 6.19, 1.07],
    "orthomax": [18.5, 6.19, 1.07],
    "quartimax": [14.9, 5.79, 1.07],
    "equamax": [27.5, 13.2, 1.07],
    "parsimax": [26.6, 13.4, 1.07],
    "ica": [14.5, 5.36, 1.14],
}
LOOPS = {
    0.0: [0.10408, 0.12758, 0.24750],
    0.01: [0.10421, 0.12764, 0.24889],
    0.05: [0.10623, 0.12925, 0.25634],
    0.1: [0.11237, 0.13448, 0.26990],
    0.2: [0.13668, 0.15585, 0.31126],
    0.4: [0.21834, 0.22861, 0.45045],
    1.0: [0.64711, 0.65268, 1.2653],
}
CLUSTERS = {
    "no reduction": [0.257, 133, 1.49],
    "SRCA": [0.267, 192, 1.59],
    "SPCA": [0.260, 190, 1.58],
    "PCA": [0.200, 215, 2.56],
}
# By data, then SRCA, SPCA and PCA, then CC, AUC and WAUC.
CORANKING = {
    "banknote": [[0.987, 0.869, 0.644], [0.925, 0.774, 0.582], [0.988, 0.860, 0.626]],
    "ecoli": [[0.270, 0.152, 0.134], [0.270, 0.152, 0.132], [0.262, 0.148, 0.0864]],
    "alon": [[0.730, 0.416, 0.256], [0.798, 0.456, 0.323], [0.693, 0.379, 0.251]],
    "plane": [[1.0, 1.0, 0.999], [1.0, 0.990, 0.991], [1.0, 1.0, 0.999]],
    "sphere": [[1.0, 1.0, 1.0], [1.0, 1.0, 1.0], [0.803, 0.559, 0.495]],
    "torus": [[0.822, 0.622, 0.603], [0.821, 0.619, 0.603], [0.978, 0.832, 0.610]],
    "triple_torus": [[0.999, 0.951, 0.707], [0.741, 0.562, 0.520], [0.999, 0.952, 0.706]],
}
PENALTIES = {0.1: [0.704, 0.408, 0.261], 0.01: [0.727, 0.416, 0.256]} | dict.fromkeys(
    [1e-3, 1e-4, 1e-5, 0.0], (0.730, 0.416, 0.256)
)


def methods(n_dims):
    return {"SRCA": SRCA(n_dims), "SPCA": SPCA(n_dims), "PCA": PCA(n_dims, svd_solver="full")}


def mse(model, training, test=None):
    test = training if test is None else test
    return float(
        np.sum((test - model.fit(training).inverse_transform(model.transform(test))) ** 2, axis=1).mean()
    )


def beside(names, ours, printed, digits=4):
    return {name: f"{a:.{digits}g} ({b:.{digits}g})" for name, a, b in zip(names, ours, printed, strict=True)}


def rank_scores(values, model):
    result = scsrca.metrics.coranking(values, model.fit_transform(values))
    return result.cc, result.auc, result.wauc


def training_error():
    for (name, n_dims), expected in reference_data.expected_mse().iterrows():
        values = reference_data.table(name)
        errors = {method: mse(model, values) for method, model in methods(n_dims).items()}
        optimal = mse(SRCA(n_dims, rotation="optimal"), values)
        yield {
            "data": name,
            "d'": n_dims,
            "PCA": errors["PCA"],
            "SPCA": errors["SPCA"],
            **beside(["SRCA"], [errors["SRCA"]], [expected["srca_paper"]]),
            "l1": mse(SRCA(n_dims, search="l1"), values),
            "optimal": optimal,
            "optimal against paper": f"{optimal / expected['srca_paper'] - 1:+.1%}",
        }


def held_out_error():
    for name, printed in HELD_OUT.items():
        values = reference_data.table(name)
        splits = [
            (values[a], values[b]) for a, b in ShuffleSplit(10, test_size=0.2, random_state=0).split(values)
        ]
        for n_dims, papers in enumerate(np.transpose(printed), 1):
            models = [*methods(n_dims).values(), SRCA(n_dims, rotation="optimal")]
            *errors, optimal = (float(np.mean([mse(model, *split) for split in splits])) for model in models)
            yield {"data": name, "d'": n_dims, **beside(methods(n_dims), errors, papers), "optimal": optimal}


def rotations():
    values = reference_data.table("banknote")
    for name, printed in ROTATIONS.items():
        errors = [mse(SRCA(n_dims, rotation=name), values) for n_dims in (1, 2, 3)]
        yield {"rotation": name, **beside(["d' = 1", "d' = 2", "d' = 3"], errors, printed, 3)}


def loops():
    for noise, printed in LOOPS.items():
        draws = [scsrca.datasets.orthogonal_loops(noise=noise, random_state=seed).X for seed in range(10)]
        errors = [np.mean([mse(model, values) for values in draws]) for model in methods(2).values()]
        yield {"noise": noise, **beside(methods(2), errors, printed)}


def clusters():
    values, labels = reference_data.ecoli()
    embeddings = {"no reduction": values} | {
        name: model.fit_transform(values) for name, model in methods(2).items()
    }
    for name, points in embeddings.items():
        yield {
            "method": name,
            **beside(["SC", "CHI", "DBI"], scsrca.metrics.cluster_scores(points, labels), CLUSTERS[name], 3),
        }


def coranking():
    for name, printed in CORANKING.items():
        values = (
            getattr(scsrca.datasets, name)().X
            if name in scsrca.datasets.__all__
            else reference_data.table(name)
        )
        for (method, model), papers in zip(methods(2).items(), printed, strict=True):
            yield {
                "data": name,
                "method": method,
                **beside(["CC", "AUC", "WAUC"], rank_scores(values, model), papers, 3),
            }


def penalties():
    values = reference_data.table("alon")
    for penalty, printed in PENALTIES.items():
        yield {
            "penalty": penalty,
            **beside(["CC", "AUC", "WAUC"], rank_scores(values, SRCA(penalty=penalty)), printed, 3),
        }


def gtex():
    for tissue in ("Kidney_Medulla", "Fallopian_Tube", "Cervix_Endocervix"):
        values = scsrca.datasets.gtex(tissue).X
        values = values[:, np.argsort(-values.var(axis=0))[:500]]
        for n_dims in [*range(1, len(values) - 1), 200]:
            models = methods(n_dims) | {"PCA": PCA(min(n_dims, len(values) - 1), svd_solver="full")}
            scores = {
                name: " / ".join(f"{s:.2f}" for s in rank_scores(values, model))
                for name, model in models.items()
            }
            yield {"tissue": f"{tissue} ({len(values)})", "d'": n_dims, **scores}


TABLES = {
    "Training error": training_error,
    "Held-out error": held_out_error,
    "Rotations": rotations,
    "Orthogonal loops": loops,
    "Ecoli clusters": clusters,
    "Coranking": coranking,
    "Sparse penalty": penalties,
    "GTEx": gtex,
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The data are flat|This fit only interpolates")
    for title, rows in TABLES.items():
        print_table(title, list(rows()))

"""Write ``estimators_<version>.pickle``. Run it once for a release; never rewrite an older file."""

import pickle
from pathlib import Path

import numpy as np

import scsrca

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 5, 30)
    values = np.column_stack([np.cos(angles), np.sin(angles)]) @ rng.normal(size=(2, 4))
    values += 0.1 * rng.normal(size=values.shape)
    fits = []
    for model in (scsrca.SRCA(1), scsrca.SRCA(1, scale=True, weights=np.eye(4) + 0.2), scsrca.SPCA(2)):
        points = model.fit(values).transform(values)
        fits.append((model, points, model.inverse_transform(points), model.score(values)))
    path = Path(__file__).with_name(f"estimators_{scsrca.__version__}.pickle")
    path.write_bytes(pickle.dumps({"values": values, "fits": fits}, protocol=4))

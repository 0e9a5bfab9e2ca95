import numpy as np
import pytest
from scipy import sparse

from scsrca._scale.detection import Scale, recognise

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(RNG.lognormal(-0.5, 1.5, 600) * RNG.lognormal(0, 0.4, (80, 1))).astype(float)
SHARES = COUNTS / COUNTS.sum(axis=1, keepdims=True)
READS = COUNTS * RNG.gamma(2, 1, COUNTS.shape)
TPM = 1e6 * READS / READS.sum(axis=1, keepdims=True)
LOGS = np.log1p(1e4 * SHARES)
CASES = {
    "counts": (COUNTS, Scale("counts")),
    "log counts": (np.log2(1 + COUNTS), Scale("log counts", 2)),
    "fractions": (SHARES, Scale("shares", total=1)),
    "TPM": (TPM, Scale("shares", total=1e6)),
    "TPM, cut": (TPM[:, :200], Scale("shares")),
    "small shares, cut": (50 * SHARES[:, :200], Scale("shares")),
    "log": (LOGS, Scale("log", np.e, 1e4)),
    "log10 of TPM": (np.log10(1 + TPM), Scale("log", 10, 1e6)),
    "an odd base": (LOGS / np.log(5), Scale("log", 5, 1e4)),
    "log2, cut": (LOGS[:, :200] / np.log(2), Scale("log", 2)),
    "one cell": (LOGS[:1] / np.log(2), Scale("log", 2)),
    "z-scores": ((LOGS - LOGS.mean(axis=0)) / (LOGS.std(axis=0) + 1e-9), Scale("scaled")),
    "scaled, not centred": (LOGS / (LOGS.std(axis=0) + 1e-9), Scale("scaled")),
    "logged twice": (np.log1p(LOGS), Scale("other")),
    "intensities": (RNG.gamma(5, 100, (80, 20)), Scale("other")),
    "zeros": (0 * COUNTS, Scale("other")),
}


@pytest.mark.parametrize("name", CASES)
def test_the_scale_is_told_from_the_values(name):
    values, expected = CASES[name]
    found = recognise(sparse.csr_array(values.astype(np.float32), dtype=float))
    assert found.kind == expected.kind
    assert [found.base or 0, found.total or 0] == pytest.approx(
        [expected.base or 0, expected.total or 0], rel=1e-4
    )
    assert found.is_sure


def test_a_stated_base_counts_only_where_the_values_do_not_tell():
    cut = sparse.csr_array(np.log2(1 + TPM[:, :110]))
    assert recognise(cut, stated_base=2.0) == Scale("log", 2)
    assert recognise(sparse.csr_array(LOGS), stated_base=2.0).base == np.e

import pytest

from scsrca._matrix import blocks, cluster, compiling, readers


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """Make small matrices take many blocks and tasks, and the kernels, as large ones do."""
    monkeypatch.setattr(blocks, "DENSE_BLOCK_ENTRIES", 20_000)
    monkeypatch.setattr(readers, "SPARSE_BLOCK_ENTRIES", 10_000)
    monkeypatch.setattr(cluster, "TASK_ENTRIES", 30_000)
    monkeypatch.setattr(compiling, "LARGE_ENTRIES", 0)

import threading

import numba
import pytest
import scanpy as sc
from threadpoolctl import threadpool_limits

import scsrca
from scsrca._adata import slots
from scsrca._matrix import blocks, resources

from helpers import assert_same_result, unchanged


@pytest.mark.parametrize("limiter", ["blas", "numba"])
def test_a_thread_limit_is_honoured_and_changes_nothing(cycling, monkeypatch, limiter):
    expected, threads, add = scsrca.tl.srca(cycling, n_top_genes=200, copy=True), set(), blocks.add_products
    monkeypatch.setattr(blocks, "add_products", lambda *a: threads.add(threading.get_ident()) or add(*a))
    before = numba.get_num_threads()
    numba.set_num_threads(1 if limiter == "numba" else before)
    try:
        with threadpool_limits(1 if limiter == "blas" else None):
            scsrca.tl.srca(cycling, n_top_genes=200)
    finally:
        numba.set_num_threads(before)
    assert threads == {threading.get_ident()}
    assert_same_result(cycling, expected, atol=1e-9)


def test_the_progress_bar_waits_and_can_be_turned_off(cycling, monkeypatch, capsys):
    def shows_bar(**options):
        scsrca.tl.srca(cycling, n_top_genes=50, **options)
        return "Covariance" in capsys.readouterr().err

    monkeypatch.setattr(resources, "PROGRESS_DELAY_SECONDS", 3600)
    assert not shows_bar()
    monkeypatch.setattr(resources, "PROGRESS_DELAY_SECONDS", 0)
    assert shows_bar()
    assert not shows_bar(progress=False)
    before, sc.settings.verbosity = sc.settings.verbosity, 0
    try:
        assert not shows_bar()
    finally:
        sc.settings.verbosity = before


@pytest.mark.parametrize(
    ("module", "name", "fatal_call"), [(blocks, "first_non_finite", 5), (slots, "_set", 4)]
)
@pytest.mark.parametrize("tool", [scsrca.tl.srca, scsrca.tl.cell_cycle])
def test_an_interrupt_leaves_the_anndata_as_it_was(cycling, monkeypatch, tool, module, name, fatal_call):
    scsrca.tl.srca(cycling, n_dims=1)
    original, calls = getattr(module, name), iter(range(1, 10_000))

    def interrupted(*arguments):
        if next(calls) == fatal_call:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(module, name, interrupted)
    with unchanged(cycling), pytest.raises(KeyboardInterrupt):
        tool(cycling)

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numba
import psutil
import pytest
import scanpy as sc
from threadpoolctl import threadpool_info, threadpool_limits

import scsrca
from scsrca._adata import slots
from scsrca._matrix import blocks
from scsrca._utils import cgroups, memory, progress
from scsrca._utils.threads import serial_blas, thread_count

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

    monkeypatch.setattr(progress, "PROGRESS_DELAY_SECONDS", 3600)
    assert not shows_bar()
    monkeypatch.setattr(progress, "PROGRESS_DELAY_SECONDS", 0)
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


def run_python(code, **options):
    subprocess.run([sys.executable, "-c", code], check=True, **options)


def test_a_fit_starts_no_pool_and_fixes_no_start_method():
    run_python("""
import multiprocessing, threading, numba, numpy as np, pytest, scsrca
scsrca.SRCA().fit(scsrca.datasets.sphere(30_000, noise=0.1).X)
pytest.raises(ValueError, numba.threading_layer)
assert threading.active_count() == 1
assert multiprocessing.get_start_method(allow_none=True) is None
""")


def test_overlapping_fits_leave_blas_as_they_found_it():
    """The first to enter leaves first, so the second has only ever seen one thread."""
    before, entered, released = threadpool_info(), threading.Event(), threading.Event()

    def second_fit():
        with serial_blas():
            entered.set()
            released.wait()

    second = threading.Thread(target=second_fit)
    with serial_blas():
        n_threads = thread_count()
        second.start()
        entered.wait()
    released.set()
    second.join()
    assert n_threads == 1
    assert threadpool_info() == before


def test_kernels_run_without_a_writable_cache(tmp_path):
    package = Path(scsrca.__file__).parent
    shutil.copytree(package, tmp_path / "scsrca", ignore=shutil.ignore_patterns("__pycache__"))
    # Files in the place of folders stop even root.
    for blocked in ("scsrca/_matrix/__pycache__", "home"):
        (tmp_path / blocked).touch()
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    code = """
import numpy as np
from scsrca._matrix import kernels
assert kernels.column_sums(np.array([0, 0]), np.array([1.0, 2.0]), 1).tolist() == [[2, 3, 5]]
"""
    run_python(code, cwd=tmp_path, env=os.environ | folders)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces both limits.")
@pytest.mark.parametrize(("kind", "field"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_the_memory_guard_sees_ulimit(kind, field):
    process, kind = psutil.Process(), getattr(psutil, kind)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), field) + 2**29, before[1]))
    try:
        assert memory.available_memory() == pytest.approx(2**29, rel=0.1)
        with pytest.raises(MemoryError, match=r"needs about 1\.0 GiB"):
            memory.require_memory(2**30, "This", "")
    finally:
        process.rlimit(kind, before)


@pytest.mark.parametrize("mounted_branch", ["/", "/slurm"])
@pytest.mark.parametrize("version", [1, 2])
def test_the_memory_guard_sees_the_limit_of_an_enclosing_cgroup(
    tmp_path, monkeypatch, version, mounted_branch
):
    membership, file_system, limit, usage, cache, no_limit = {
        1: ("4:memory", "cgroup", "limit_in_bytes", "usage_in_bytes", "total_inactive_file", str(2**63)),
        2: ("0:", "cgroup2", "max", "current", "inactive_file", "max"),
    }[version]
    (tmp_path / "cgroup").write_text(f"7:cpu:/other\n{membership}:/slurm/job/step\n")
    mount = f"30 1 0:26 {mounted_branch} {tmp_path} rw shared:4 - {file_system} none rw,memory"
    (tmp_path / "mountinfo").write_text(f"1 0 8:1 / / rw - ext4 /dev/sda rw\n{mount}\n")
    job = tmp_path / ("slurm/job" if mounted_branch == "/" else "job")
    (job / "step").mkdir(parents=True)
    (job / "step" / f"memory.{limit}").write_text(no_limit)
    (job / f"memory.{limit}").write_text("9000\n")
    (job / f"memory.{usage}").write_text("5000\n")
    (job / "memory.stat").write_text(f"anon 2000\n{cache} 3000\n")
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    assert memory.available_memory() == 7000


def test_the_memory_guard_works_without_linux(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path / "absent")
    monkeypatch.delattr(psutil, "RLIMIT_AS", raising=False)
    system = psutil.virtual_memory()._replace(available=1234)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: system)
    assert memory.available_memory() == 1234

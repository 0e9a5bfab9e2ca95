import pytest
from hypothesis import settings

import scsrca

import reference_data
from helpers import simulated

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        return (yield)
    except reference_data.MissingDataError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def fitted_once():
    adata = scsrca.datasets.leng2015()
    scsrca.tl.srca(adata)
    scsrca.tl.cell_cycle(adata)
    return adata


@pytest.fixture
def leng():
    return scsrca.datasets.leng2015()


@pytest.fixture
def fitted(fitted_once):
    """Leng's cells with the bases ``srca`` and ``cycle``."""
    return fitted_once.copy()


@pytest.fixture
def cycling():
    return simulated(400, 500)

"""Passes over a large matrix: the only code that tells dense from sparse from backed from dask."""

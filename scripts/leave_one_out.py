"""Score each study on a reference learned without it: ``python scripts/leave_one_out.py SOURCES``.

It needs what build_markers.py needs, and ``benchmarks`` on the path.
"""

import sys
import warnings
from functools import partial
from unittest.mock import patch

import pandas as pd

from scsrca._genes import species
from scsrca._genes.markers import table as marker_table

import assay_cases
import cycle_cases
from build_markers import build
from cycle_scoring import by_scsrca
from gene_names import name_table
from report import print_table
from studies import load_studies


def sorted_leng(method):
    figures = cycle_cases.sorted_set(method, "Leng")
    return {f"Leng: {name}": figures[name] for name in ("arc accuracy", "labels")}


CASES = {
    "PBMC": [cycle_cases.blood, assay_cases.ambient],
    "intestine": [cycle_cases.intestine, assay_cases.crypt, partial(assay_cases.panels, names=["intestine"])],
    "pancreas": [cycle_cases.pancreas, assay_cases.nascent],
    "mixology": [cycle_cases.mixology, partial(assay_cases.shallow, names=["mixology"])],
    "marrow": [
        cycle_cases.marrow,
        *(partial(case, names=["marrow"]) for case in (assay_cases.panels, assay_cases.shallow)),
    ],
    "tumour": [partial(assay_cases.panels, names=["tumour"])],
    "Leng": [sorted_leng, cycle_cases.single_phases, cycle_cases.arrest],
}


def using_tables(tables):
    """Forget all that was derived from the packaged tables, and read these in their place."""
    for module in (marker_table, species):
        for member in vars(module).values():
            getattr(member, "cache_clear", lambda: None)()
    packaged = marker_table._parsed
    return patch.object(
        marker_table, "_parsed", lambda name: tables[name] if name in tables else packaged(name)
    )


def rows(folder):
    names = name_table(folder)
    studies = load_studies(folder, names)
    for left_out, cases in CASES.items():
        built = build(folder, names, {name: study for name, study in studies.items() if name != left_out})
        tables = {name: pd.DataFrame(table).reset_index(drop=True) for name, table in built.items()}
        with using_tables(tables):
            for case in cases:
                for name, figure in case(by_scsrca).items():
                    yield {"case": name, "without its study": f"{figure:.3f}"}


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print_table("Left out", list(rows(sys.argv[1])))

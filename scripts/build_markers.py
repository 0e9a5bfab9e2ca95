"""Build the markers, their reference and the controls: ``python scripts/build_markers.py SOURCES``.

sources.py says how to fill SOURCES. The reference data must be in ``SCSRCA_DATA_DIR``.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

from scsrca._genes.phases import PHASE_PEAKS

import published
from gene_names import HISTONES, name_table
from learn_reference import learn
from sources import PACKAGE_DATA
from studies import control_shares, load_studies

LEARNED = """\
# The numbers are model-derived, without phase labels, from the cells of Tian et al. 2019, Baccin et al. 2019,
# Bastidas-Ponce et al. 2019, Moor et al. 2018, CopyKAT's example tumour, 10x Genomics' PBMC 3k, and the
# unsorted cells of Leng et al. 2015. Built by scripts/build_markers.py. Ids and orthologues: Ensembl.
"""
HEADERS = {
    "cell_cycle_markers": """\
# Cell-cycle markers for human and mouse. Genes and phases of Tirosh et al. 2016 are as listed in scib, and
# those derived from Whitfield et al. 2002 as listed in dynamo. For the others, source names the studies of
# timing that agree with our peak, and phase is the one nearest to it. A marker of weight 0 does not steer.
""",
    "cell_cycle_reference": "# Each marker's level in dividing and in resting cells.\n",
    "control_genes": "# Genes that measure a cell's size and depth, and their usual shares of its counts.\n",
}
# The least log amplitude of a listed marker, of a new one, and of one that stays on at rest.
LISTED_AMPLITUDE, NEW_AMPLITUDE, UNSPECIFIC_AMPLITUDE = 0.1, 0.2, 0.25
UNSPECIFIC_DROP, LEAST_SHARE, MOST_DEGREES = 0.4, 5e-6, 60


def agreeing_studies(table):
    return published.disagreement(table["peak"]) < MOST_DEGREES


def good_markers(listed, table):
    """Keep listed genes that cycle in our cells, and others if a study of timing also agrees."""
    amplitude = table["peak"].abs()
    is_listed = (table["peak"] * np.conj(listed.reindex(table.index, fill_value=0))).apply(np.real) > 0
    is_confirmed = agreeing_studies(table).any(axis=1) & (table["log_share"] > np.log(LEAST_SHARE))
    # Histones are made with the DNA, which the studies of timing miss, as most have no poly(A) tail.
    from_s = np.abs(np.angle(table["peak"] * np.exp(-1j * np.radians(PHASE_PEAKS["S"])), deg=True))
    is_histone = table.index.isin(HISTONES) & (from_s < MOST_DEGREES)
    is_new = (is_confirmed | is_histone) & (amplitude > NEW_AMPLITUDE)
    is_specific = table["drop"] > UNSPECIFIC_DROP
    is_usable = is_specific | ((amplitude > UNSPECIFIC_AMPLITUDE) & (table["drop"] > -UNSPECIFIC_DROP))
    return ((is_listed & (amplitude > LISTED_AMPLITUDE)) | is_new) & is_usable


def marker_table(learned, mentions, names):
    listed, used = published.listed_peaks(mentions), learned[learned["is_marker"]]
    table = names.loc[listed.index.union(used.index).union(HISTONES)]
    unused = listed.reindex(table.index).fillna(np.exp(1j * np.radians(PHASE_PEAKS["S"])))
    degrees = np.angle(used["peak"].reindex(table.index).fillna(unused).to_numpy(complex), deg=True)
    phases = ["M/G1", "G1/S", "S", "G2", "M"]
    gaps = np.cos(np.radians(degrees[:, None] - [PHASE_PEAKS[phase] for phase in phases]))
    nearest = pd.Series(np.take(phases, gaps.argmax(axis=1)), table.index)
    lists = mentions.groupby("gene")["source"].agg(lambda sources: "; ".join(sorted(set(sources))))
    agreeing = agreeing_studies(used).apply(lambda row: "; ".join(row.index[row]), axis=1).replace("", None)
    return table.assign(
        phase=mentions.groupby("gene")["phase"].first().combine_first(nearest),
        peak_degrees=degrees.round().astype(int) % 360,
        weight=used["peak"].abs().round(2).reindex(table.index, fill_value=0),
        source=lists.combine_first(agreeing).reindex(table.index).fillna("histone"),
    ).sort_values(["peak_degrees", "human_symbol"])


def build(folder, names, studies):
    """Return the three tables, by file name."""
    mentions = published.marker_lists(folder)
    listed, genes = published.listed_peaks(mentions), published.candidates(mentions).intersection(names.index)
    # A control must have one name in both species. Ribosomal genes follow growth and the method of capture.
    plain = names.index[
        (names["mouse_symbol"].str.upper() == names.index) & ~names.index.str.match("M?RP[LS]")
    ]
    controls = control_shares(studies, plain.difference(genes))
    learned = learn(studies, genes, listed, controls, partial(good_markers, listed))
    markers = marker_table(learned, mentions, names)
    reference = learned.loc[markers.index[markers["weight"] > 0]].drop(columns=["peak", "is_marker"])
    return {
        "cell_cycle_markers": markers,
        "cell_cycle_reference": reference.round(3).rename_axis("human_symbol").reset_index(),
        "control_genes": names.loc[controls.index, ["human_symbol", "human_id", "mouse_id"]].assign(
            share=controls.map("{:.3g}".format).astype(float)
        ),
    }


def write(tables, folder):
    for name, table in tables.items():
        text = table.to_csv(sep="\t", index=False, lineterminator="\n")
        (folder / f"{name}.tsv").write_text(HEADERS[name] + LEARNED + text)


if __name__ == "__main__":
    names = name_table(sys.argv[1])
    tables = build(sys.argv[1], names, load_studies(sys.argv[1], names))
    write(tables, PACKAGE_DATA)
    used = tables["cell_cycle_markers"].query("weight > 0")
    gaps = published.disagreement(used["weight"] * np.exp(1j * np.radians(used["peak_degrees"])))
    print(f"{len(used)} markers. Degrees from each study's peaks:")
    print(gaps.agg(["count", "median", lambda degrees: degrees.quantile(0.9)]).round().to_string())

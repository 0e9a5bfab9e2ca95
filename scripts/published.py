"""What the literature says about when genes peak."""

import re
from functools import cache

import numpy as np
import pandas as pd

from scsrca._genes.phases import PHASE_PEAKS

from gene_names import CURRENT_NAME, HISTONES
from sources import from_wheel, read_table, reference_file

WHITFIELD_PHASES = {"G1-S": "G1/S", "S": "S", "G2-M": "G2", "M": "M", "M-G1": "M/G1"}
# Tirosh's S list holds genes of late G1 as well as of S.
TIROSH_PEAKS = {"S": ("S", 155), "G2/M": ("G2M", PHASE_PEAKS["G2M"])}
MACOSKO_PHASES = {"G1S": "G1/S", "S": "S", "G2M": "G2", "M": "M", "MG1": "M/G1"}


def _current(genes):
    return [CURRENT_NAME.get(str(gene).upper(), gene) for gene in genes]


def _timing(name):
    return pd.read_csv(reference_file(f"gene_timing/{name}.csv")).dropna(subset="gene")


def marker_lists(folder):
    """Return a row for each mention of a gene in the lists of Whitfield and of Tirosh."""
    text = from_wheel(folder, "dynamo_release", "dynamo/preprocessing/cell_cycle.py")
    rows = [
        (gene, WHITFIELD_PHASES[name], PHASE_PEAKS[WHITFIELD_PHASES[name]], "Whitfield 2002")
        for name, genes in re.findall(r'cell_phase_genes\["([\w-]+)"\] = pd.Series\(\s*\[(.*?)\]', text, re.S)
        for gene in re.findall(r'"(\S+)"', genes)
    ]
    tirosh = read_table(folder, "scib", "scib/resources/cell_cycle_genes_homo_sapiens.tsv", sep="\t")
    rows += [(row.gene_name, *TIROSH_PEAKS[row.phase], "Tirosh 2016") for row in tirosh.itertuples()]
    mentions = pd.DataFrame(rows, columns=["gene", "phase", "degrees", "source"])
    return mentions.assign(gene=_current(mentions["gene"]))


def listed_peaks(mentions):
    """Average each gene's mentions. Tirosh's genes were confirmed in single cells, so they count double."""
    mean = np.exp(1j * np.radians(mentions["degrees"])).groupby(mentions["gene"]).agg(lambda z: z.mean())
    confirmed = mean.index.isin(mentions.loc[mentions["source"] == "Tirosh 2016", "gene"])
    return mean / mean.abs() * np.where(confirmed, 1.0, 0.5)


@cache
def measured_peaks():
    """Return, for each study of timing, a unit peak for each gene that it found to cycle.

    Every study has its own origin and pace, which :func:`agreement` allows for.
    """
    fucci = _timing("mahdessian2021").query("ccd_transcript")
    cyclebase, macosko = _timing("cyclebase3"), _timing("macosko2015")
    battich = _timing("battich2020").query("pulse_fitted_log_amplitude > 0.25")
    studies = {
        "Mahdessian 2021": (fucci["gene"], 2 * np.pi * fucci["peak_fraction"]),
        "Battich 2020": (battich["gene"], battich["pulse_fitted_peak_rad"]),
        "Cyclebase 3": (cyclebase["gene"], 2 * np.pi * cyclebase["peaktime_percent"] / 100),
        "Macosko 2015": (macosko["gene"], np.radians(macosko["phase"].map(MACOSKO_PHASES).map(PHASE_PEAKS))),
    }
    peaks = {}
    for study, (genes, angles) in studies.items():
        series = pd.Series(np.exp(1j * angles.to_numpy(float)), _current(genes)).dropna()
        peaks[study] = series[~series.index.duplicated()]
    return pd.DataFrame(peaks)


def candidates(mentions):
    return pd.Index(mentions["gene"]).union(measured_peaks().index).union(HISTONES).unique()


def disagreement(peaks):
    """Return the degrees between our peaks and each study's, after turning the study to agree best."""
    products = measured_peaks().reindex(peaks.index).mul(np.conj(peaks), axis=0)
    turned = products / (products.sum() / products.sum().abs())
    return turned.apply(lambda study: pd.Series(np.abs(np.angle(study, deg=True)), study.index))

"""Find names, and put labels and annotations in the form that AnnData can save."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from anndata.utils import make_index_unique

from scsrca._utils.messages import listing, warn

from ._parser.numbers import MISSING, Notation, StoredNumber, is_number

# A padded number, or a well or clone such as 1E3. Programs sign their exponents.
_CODE = re.compile(r"0[0-9].*|[0-9]+[eE][0-9]+")


def find_names(wanted: Collection[str], names: Collection[str], holder: str, kind: str) -> list[str]:
    """Return the name that each wanted one means: itself, or else the only one in another letter case."""
    spellings = defaultdict(set)
    for name in names if wanted else ():
        spellings[_folded(name)].add(name)
    matches = {name: spellings[_folded(name)] for name in wanted}
    if absent := [name for name, found in matches.items() if not found]:
        raise KeyError(f"{holder} has no {kind} {listing(absent)}. Its {kind}s are: {listing(names, 30)}.")
    for name, found in matches.items():
        if name not in found and len(found) > 1:
            raise KeyError(
                f"{holder} has no {kind} {name!r}, but {listing(sorted(found))}. Name one exactly."
            )
    return [name if name in found else min(found) for name, found in matches.items()]


def _folded(name: object) -> str:
    return unicodedata.normalize("NFKC", str(name)).casefold()


def unique_names(names: Sequence[str], what: str) -> pd.Index:
    index = pd.Index(list(map(str, names)))
    if index.has_duplicates:
        warn(
            f"The {what} {listing(index[index.duplicated()].unique())} occur more than once; "
            "repeats got -1, -2, ..."
        )
    return make_index_unique(index)


def annotation(cells: Sequence[str], notation: Notation, missing: frozenset[str] = MISSING) -> object:
    """Return numbers if every cell that is filled holds one and they keep what was typed, else categories."""
    present = list(set(cells) - missing)
    if not all(map(is_number, present)) or not _survive_as_numbers(present, notation):
        return categories(cells, missing)
    values = notation.parse(["" if cell in missing else cell for cell in cells])
    are_whole = (np.abs(values) < 2**53).all() and (values == values.round()).all()
    return values.astype(np.int64) if are_whole else values


def _survive_as_numbers(distinct: list[str], notation: Notation) -> bool:
    """Tell quantities from labels such as 007, 1E3, an id too long for a float, or 1.10 beside 1.2."""
    typed = [cell for cell in distinct if not isinstance(cell, StoredNumber)]
    values = notation.parse(typed)
    if np.isnan(values).any() or any(map(_CODE.fullmatch, typed)):
        return False
    if any(typed[i].isdecimal() for i in np.flatnonzero(values >= 2**53)):
        return False
    decimals = set(re.findall(rf"[{notation.decimal}]([0-9]+)$", "\n".join(typed), re.MULTILINE))
    # A program that pads with zeros gives all numbers as many decimals.
    is_uneven = len(set(map(len, decimals))) > 1
    return not (is_uneven and any(digits.endswith("0") and digits.strip("0") for digits in decimals))


def categories(cells: Sequence[str], missing: frozenset[str]) -> pd.Categorical:
    return pd.Categorical([None if cell in missing else str(cell) for cell in cells])


def savable_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Replace the slashes in column names, which h5ad and zarr would take for folders."""
    if slashed := [name for name in frame.columns if "/" in name]:
        warn(f"A '/' cannot be saved in the name of an annotation, so it became '_' in {listing(slashed)}.")
    names = pd.Index([name.replace("/", "_") for name in frame.columns])
    return frame.set_axis(make_index_unique(names), axis=1)

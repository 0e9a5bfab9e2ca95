"""Take a gene's name apart: ``b'GRCh38_PCNA_ENSG00000132646.11'`` has a genome, a symbol and an id."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

_PRINTED_BYTES = re.compile(r"""b(['"])(.*)\1""")
_GENE_ID = re.compile(r"(?<![A-Z0-9])((?:ENS[A-Z]*|FBGN|WBGENE)\d+)(?:\.\d+)?(?![A-Z0-9])", re.IGNORECASE)
# Cell Ranger pads a genome's name with underscores, which Seurat turns into dashes.
_KNOWN_GENOME = re.compile(r"(GRC[a-z]\d+|hg(?:18|19|38)|mm(?:9|10|39)|human|mouse)[_-]+(?=.)", re.IGNORECASE)
_ANY_GENOME = re.compile(r"([A-Za-z][^_]*?)(?:_+|-{3,})(?=[A-Za-z])")
_SHORTEST_ID = len("FBgn0000001")
_MIN_GENES_IN_GENOME, _MIN_SHARE_IN_GENOMES = 50, 0.8


class Style(NamedTuple):
    """What tells one species' names from another's; ``None`` where a name does not show it."""

    genome: str
    id_kind: str | None
    is_upper: bool | None


class Spelling(NamedTuple):
    """The name as given, and its parts; one that it lacks is empty. The id has no version."""

    text: str
    genome: str
    symbol: str
    gene_id: str

    @property
    def style(self) -> Style:
        is_upper = self.symbol.isupper() if self.symbol else None
        return Style(self.genome, self.gene_id.rstrip("0123456789") or None, is_upper)


def as_text(name: object) -> str:
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def spell(names: Sequence[str]) -> list[Spelling]:
    bare = [_unwrapped(name) for name in names]
    genomes = _shared_prefixes(bare)
    return [_parts(text, name, genomes) for text, name in zip(names, bare, strict=True)]


def _unwrapped(name: str) -> str:
    name = name.strip()
    printed = _PRINTED_BYTES.fullmatch(name)
    return printed[2] if printed else name


def _shared_prefixes(names: list[str]) -> set[str]:
    """Find the genomes of a custom reference: a few prefixes that nearly all names have between them."""
    counts = Counter(found[0] for name in names if (found := _ANY_GENOME.match(name)))
    common = {prefix: count for prefix, count in counts.items() if count >= _MIN_GENES_IN_GENOME}
    return set(common) if sum(common.values()) >= _MIN_SHARE_IN_GENOMES * len(names) else set()


def _parts(text: str, name: str, genomes: set[str]) -> Spelling:
    if len(name) < _SHORTEST_ID and name.isalnum():
        return Spelling(text, "", name, "")
    prefix = _ANY_GENOME.match(name) if genomes else None
    if prefix is None or prefix[0] not in genomes:
        prefix = _KNOWN_GENOME.match(name)
    genome, name = (prefix[1], name[prefix.end() :]) if prefix else ("", name)
    found = _GENE_ID.search(name) if len(name) >= _SHORTEST_ID else None
    if found is None:
        return Spelling(text, genome, name, "")
    symbol = (name[: found.start()] + name[found.end() :]).strip("_-|:() ")
    return Spelling(text, genome, symbol, found[1].upper())

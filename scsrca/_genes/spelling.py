"""Take a gene's name apart: ``b'GRCh38_PCNA_ENSG00000132646.11'`` has a genome, a symbol and an id."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .markers.table import packaged_symbols

_PRINTED_BYTES = re.compile(r"""b(['"])(.*)\1""")
_GENE_ID = re.compile(r"(?<![A-Z0-9])((?:ENS[A-Z]*|FBGN|WBGENE)\d+)(?:\.\d+)?(?![A-Z0-9])", re.IGNORECASE)
# Cell Ranger pads a genome's name with underscores, which Seurat turns into dashes.
_GENOME = r"(GRC[a-z]\d+|hg(?:18|19|38)|mm(?:9|10|39)|human|mouse)"
_KNOWN_GENOME = re.compile(_GENOME + r"[_-]+(?=.)", re.IGNORECASE)
# After any one name: a genome, a chromosome, or a number that cannot be part of a symbol.
_KNOWN_SUFFIX = re.compile(
    rf"(?<=\w)(?:[-_.|:]+(?:{_GENOME}|chr(?:\d+|[XYM]|MT))|\|\d+| ?\(\d+\))$", re.IGNORECASE
)
# What may join a symbol to anything else, if nearly all names have it. Xenopus laevis' .L and .S belong.
_SEPARATORS = [re.compile(each) for each in (r"\s*[|:;,/@#~(\[]+\s*|\s+|__+|--+", "_", "-", r"\.(?![LS]$)")]
_SAMPLED_NAMES, _MIN_KNOWN = 300, 3
# A suffix that this share of the names has is taken for a genome.
_GENOME_SHARE = 0.2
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
    return _without_shared_tags([_parts(text, name, genomes) for text, name in zip(names, bare, strict=True)])


def _unwrapped(name: str) -> str:
    name = name.strip()
    printed = _PRINTED_BYTES.fullmatch(name) if name.endswith(("'", '"')) else None
    return printed[2] if printed else name


def _shared_prefixes(names: list[str]) -> set[str]:
    """Find the genomes of a custom reference: a few prefixes that nearly all names have between them."""
    candidates = (name for name in names if "_" in name or "---" in name)
    counts = Counter(found[0] for name in candidates if (found := _ANY_GENOME.match(name)))
    common = {prefix: count for prefix, count in counts.items() if count >= _MIN_GENES_IN_GENOME}
    return set(common) if sum(common.values()) >= _MIN_SHARE_IN_GENOMES * len(names) else set()


def _parts(text: str, name: str, genomes: set[str]) -> Spelling:
    if len(name) < _SHORTEST_ID and name.isalnum():
        return Spelling(text, "", name, "")
    if found := _GENE_ID.fullmatch(name):
        return Spelling(text, "", "", found[1].upper())
    prefix = _ANY_GENOME.match(name) if genomes else None
    if prefix is None or prefix[0] not in genomes:
        prefix = _KNOWN_GENOME.match(name)
    genome, name = (prefix[1], name[prefix.end() :]) if prefix else ("", name)
    if suffix := _KNOWN_SUFFIX.search(name):
        genome, name = genome or suffix[1] or "", name[: suffix.start()]
    found = _GENE_ID.search(name) if len(name) >= _SHORTEST_ID else None
    if found is None:
        return Spelling(text, genome, name, "")
    symbol = (name[: found.start()] + name[found.end() :]).strip("_-|:() ")
    return Spelling(text, genome, symbol, found[1].upper())


def _ways_to_cut(symbol: str, separator: re.Pattern[str]) -> list[tuple[str, str]]:
    """Return (symbol, tag) if the tag follows the last separator, follows the first, or comes first."""
    cuts = list(separator.finditer(symbol))
    if not cuts:
        return [(symbol, "")] * 3
    first, last = ((symbol[: cut.start()], symbol[cut.end() :].rstrip(")]")) for cut in (cuts[0], cuts[-1]))
    return [last, first, (first[1], first[0])]


def _n_known(symbols: Iterable[str]) -> int:
    return len(packaged_symbols() & {symbol.upper() for symbol in symbols})


def _without_shared_tags(names: list[Spelling]) -> list[Spelling]:
    """Cut off what nearly all symbols are joined to, if that brings out genes that we know."""
    symbols = [name.symbol for name in names]
    sample = list(filter(None, symbols[:: 1 + len(symbols) // _SAMPLED_NAMES]))
    if len(sample) < _MIN_GENES_IN_GENOME:
        return names
    ways = [
        way
        for separator in _SEPARATORS
        if sum(bool(separator.search(symbol)) for symbol in sample) >= _MIN_SHARE_IN_GENOMES * len(sample)
        for way in zip(*(_ways_to_cut(symbol, separator) for symbol in symbols), strict=True)
    ]
    best = max(ways, key=lambda way: _n_known(symbol for symbol, _ in way), default=())
    if not best or _n_known(symbol for symbol, _ in best) < max(_MIN_KNOWN, 2 * _n_known(symbols)):
        return names
    counts = Counter(tag for _, tag in best)
    genomes = {tag for tag, count in counts.items() if count >= _GENOME_SHARE * len(names)}
    return [
        name._replace(symbol=symbol, genome=name.genome or (tag if tag in genomes else ""))
        for name, (symbol, tag) in zip(names, best, strict=True)
    ]

"""Tell the columns that describe a gene from the samples, in a table with genes in rows."""

import re
from collections.abc import Mapping, Sequence

# Names are matched in lower case, and without spaces or punctuation.
_OF = (
    "(?:gene|transcript|tx|exon|exonic|cds|coding|feature|chrom|chr|genomic|effective|eff|merged|union|total"
    "|mean|median|avg|average|max|longest|isoform)"
)
_UNIT = "(?:in)?(?:bp|kb|nt|bases)?"
_SOURCE = "(?:entrez|ncbi|hgnc|mgi|rgd|o?mim|ensembl|tax|taxon|taxonomy|probe|probeset)"
_ID = rf"(?:{_SOURCE}|{_OF})*(?:ids?|version)|(?:gene|ncbi)?(?:entrez|ncbi|hgnc|mgi|omim)(?:gene)?"
_PLACE = r"chr|chrom|chromosome(?:scaffold)?(?:name)?|seqnames?|contig|strand"
_FACT = re.compile(
    rf"{_ID}|{_PLACE}|{_OF}*(?:length|width){_UNIT}|{_OF}+(?:len|size){_UNIT}"
    rf"|(?:percent|percentage|pct)?{_OF}*gc(?:content|percent|pct|fraction)|(?:percent|pct)gc|tss|exoncount"
    rf"|{_OF}+(?:start|end|stop)(?:pos|position)?{_UNIT}|(?:start|end|stop)(?:pos|position|bp)"
)
_LENGTH_OF_SAMPLE = re.compile(
    r"(?i)(?:eff(?:ective)?[._ ]?)?length[._ ](.+)|(.+?)[._ ](?:eff(?:ective)?[._ ]?)?length"
)


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def is_gene_id(name: str) -> bool:
    return re.fullmatch(_ID, _squeezed(name)) is not None


def gene_columns(names: Mapping[int, str], rows: Sequence[list[str]]) -> set[int]:
    """Return the positions of ids, lengths and coordinates. ``rows`` are the first rows of values."""
    squeezed = {position: _squeezed(name) for position, name in names.items()}
    found = {position for position, name in squeezed.items() if _FACT.fullmatch(name)}

    # Samples too may be called start and end, in a time course.
    ends = [position for position, name in squeezed.items() if name in ("start", "end", "stop")]
    has_place = any(re.fullmatch(_PLACE, squeezed[position]) for position in found)
    if has_place or (
        len(ends) == 2 and all(_is_span(row[ends[0] :][:1] + row[ends[1] :][:1]) for row in rows)
    ):
        found.update(ends)

    # tximport writes length.A beside counts.A, and merged RSEM files have A_length beside A_TPM.
    lengths = {at: match for at, name in names.items() if (match := _LENGTH_OF_SAMPLE.fullmatch(name))}
    others = "\n".join(name for position, name in names.items() if position not in lengths)
    return found | {position for position, match in lengths.items() if (match[1] or match[2]) in others}


def _is_span(cells: list[str]) -> bool:
    return len(cells) == 2 and all(map(str.isdecimal, cells)) and 0 < int(cells[0]) < int(cells[1])

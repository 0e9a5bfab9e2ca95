"""The species whose genes we know, and which of them a list of names is of."""

import re
from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

from scsrca._utils.messages import listing

from .markers.table import packaged_table
from .spelling import Spelling

UNKNOWN = "unknown"
# The marker table holds these species' names itself. The others go through orthologues.
NATIVE = ("human", "mouse", UNKNOWN)
# A few names can match by chance, as the mouse's Myb does the fly's.
_BY_CHANCE = 2


class Species(NamedTuple):
    latin: str
    other_names: tuple[str, ...] = ()
    # The species whose symbols this one's cannot be told from, and parts of names that do tell.
    spelled_like: str | None = None
    telltales: tuple[str, ...] = ()
    is_vertebrate: bool = True


SPECIES = {
    "human": Species("Homo sapiens", (), "human", ("ENSG0", "HLA-")),
    "mouse": Species("Mus musculus", (), "mouse", ("ENSMUSG", "H2-", "Rik")),
    "rat": Species("Rattus norvegicus", (), "mouse", ("ENSRNOG", "RT1-", "AABR0", "RGD1")),
    "macaque": Species("Macaca mulatta", ("rhesus", "rhesus macaque"), "human", ("ENSMMUG", "MAMU-")),
    "pig": Species("Sus scrofa", ("swine",), "human", ("ENSSSCG", "SLA-D")),
    "chicken": Species("Gallus gallus", ("chick",), "human", ("ENSGALG", " BLB1 ", " BLB2 ")),
    "xenopus": Species("Xenopus tropicalis", ("frog", "Xenopus laevis")),
    "zebrafish": Species("Danio rerio"),
    "fly": Species("Drosophila melanogaster", ("fruit fly", "Drosophila"), is_vertebrate=False),
    "worm": Species("Caenorhabditis elegans", ("nematode",), is_vertebrate=False),
}


class Orthologue(NamedTuple):
    """The marker or control that a name stands for. Of several names for it, the lowest rank is used."""

    human_symbol: str
    rank: float


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def species_named(name: object) -> str:
    """Return the key in ``SPECIES`` for a common or Latin name, as in "Danio rerio" or "D. rerio"."""
    for key, species in SPECIES.items():
        names = [key, species.latin, *species.other_names]
        short = [each[0] + each.split()[1] for each in names if " " in each and each[0].isupper()]
        if isinstance(name, str) and _squeezed(name) in map(_squeezed, names + short):
            return key
    raise ValueError(
        f"species={name!r} is not known. Give the common or Latin name of one of "
        f"{listing(SPECIES, len(SPECIES))}. For another species, leave it out: symbols that are spelled "
        "like the human ones match anyway."
    )


def is_vertebrate(species: str) -> bool:
    return species == UNKNOWN or SPECIES[species].is_vertebrate


@cache
def _native_names(species: str) -> dict[str, Orthologue]:
    markers, controls = packaged_table(), packaged_table("control_genes")
    in_style = str.capitalize if species == "mouse" else str
    names: dict[str, Orthologue] = {}
    for table in (markers, controls):
        for line in table.to_dict("records"):
            symbols = line.get(f"{species}_symbol", in_style(line["human_symbol"]))
            current = f"{symbols} {line[f'{species}_id']}".split()
            former = [in_style(name) for name in line.get("other_symbols", "").split()]
            for rank, some in enumerate((current, former), start=-2):
                for name in some:
                    names.setdefault(name, Orthologue(line["human_symbol"], rank))
    return names


@cache
def own_names(species: str) -> dict[str, Orthologue]:
    """Index a species' symbols, as it spells them, and its ids, in capitals."""
    if species in NATIVE:
        return _native_names("human" if species == UNKNOWN else species)
    table = packaged_table("orthologues").query("species == @species")
    names: dict[str, Orthologue] = {}
    for rank, (human, symbol, gene_id) in enumerate(table[["human_symbol", "symbol", "id"]].to_numpy()):
        for name in filter(None, (symbol, gene_id.upper())):
            names.setdefault(name, Orthologue(human, rank))
    if species == "xenopus":
        # Xenopus laevis has most genes twice. The copy on the long chromosome is the more often kept.
        namesakes = {name.lower(): each for name, each in own_names("human").items()}
        for name, known in (namesakes | names).items():
            if name.islower():
                names[f"{name}.L"] = known._replace(rank=known.rank + 0.1)
                names[f"{name}.S"] = known._replace(rank=known.rank + 0.2)
    return names


@cache
def _in_capitals(species: str) -> dict[str, Orthologue]:
    return {name.upper(): known for name, known in reversed(own_names(species).items())}


def orthologue_finder(species: str, names: Iterable[Spelling]) -> Callable[[Spelling], Orthologue | None]:
    """Return a function that looks up a name of this species, spelled as ``names`` are."""
    symbols = "".join(name.symbol for name in names)
    # The fly's genes can differ in case alone, so case counts unless it has been lost.
    if species == "fly" and not (symbols.isupper() or symbols.islower()):
        exact = own_names(species)
        return lambda name: exact.get(name.gene_id) or exact.get(name.symbol)
    index = _in_capitals(species)
    if is_vertebrate(species):
        # Annotations change, mostly towards the human symbol.
        index = _in_capitals("human") | index
    return lambda name: index.get(name.gene_id) or index.get(name.symbol.upper())


def _n_genes(index: dict[str, Orthologue], names: set[str]) -> int:
    return len({index[name].human_symbol for name in index.keys() & names})


def detect_species(names: list[Spelling], hints: Callable[[], Iterable[str]] = tuple) -> str:
    """Tell the species by whose markers and controls ``names`` hold. In doubt it is human or mouse.

    ``hints`` gives other names of the same genes, which only tell apart species that are spelled alike.
    """
    spelled = {name.symbol for name in names} | {name.gene_id for name in names}
    capitals = {name.upper() for name in spelled}
    exact = {species: _n_genes(own_names(species), spelled) for species in SPECIES}
    found = {species: _n_genes(_in_capitals(species), capitals) for species in SPECIES}
    native = max(NATIVE[:2], key=exact.__getitem__)
    other = max((key for key in SPECIES if key not in NATIVE), key=lambda key: (found[key], exact[key]))
    if found[other] > max(found["human"], found["mouse"]) + _BY_CHANCE:
        return other
    # Names in lower case may be human ones that lost their case, so some must be this species' alone.
    its_alone = (capitals & _in_capitals(other).keys()) - _in_capitals("human").keys()
    if exact[other] > exact[native] + _BY_CHANCE and len(its_alone) > _BY_CHANCE:
        return other
    if not found[native]:
        return UNKNOWN
    text = " ".join([*(name.text for name in names), *hints()])
    signs = {
        key: sum(map(text.count, species.telltales))
        for key, species in SPECIES.items()
        if species.spelled_like == native
    }
    likeliest = max(signs, key=signs.__getitem__)
    return likeliest if signs[likeliest] > 1 else native

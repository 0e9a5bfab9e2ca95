"""Tell whether new cells have plainly another background than the one that they were placed against."""

import numpy as np

from scsrca._cycle.cells import CellStates
from scsrca._matrix.aligned import Aligned
from scsrca._matrix.matrix import Matrix
from scsrca._utils.messages import warn
from scsrca._utils.types import Array

from .assay import Spans
from .gene_order import GeneOrder
from .model import ReferenceModel
from .reading import CellReader
from .sampling import LEAST_CELLS, learn_backgrounds

_MOST_CELLS = 3000
# A call is overturned if its probability changes this much. It takes this share of the cells, and this many.
_OVERTURNED, _MANY_OVERTURNED, _LEAST_OVERTURNED = 0.55, 0.04, 3
_OTHER_ASSAY = 0.7


def warn_if_background_differs(
    model: ReferenceModel, query: Aligned, batches: Array, cells: CellStates
) -> None:
    """Learn the background of a sample of the query, and see whether that would change the answer."""
    is_sampled = np.arange(len(batches)) % -(-len(batches) // _MOST_CELLS) == 0
    if is_sampled.sum() < LEAST_CELLS:
        return
    matrix, batches = Matrix(query.matrix.take_rows(is_sampled).to_memory()), batches[is_sampled]
    genes = GeneOrder.of(query.feature_of_column, len(model.reference.drop))
    reference = model.reference.take(genes.markers, genes.controls)
    spans = model.spans and Spans(model.spans.markers[genes.markers], model.spans.controls[genes.controls])
    genes = genes._replace(markers=np.arange(len(genes.markers)), controls=np.arange(len(genes.controls)))
    stored, groups = np.unique(batches, return_inverse=True)
    own = learn_backgrounds(matrix, reference, spans, genes, np.ones(len(groups), bool), groups).each

    chances, given = CellReader(reference, own, genes).read(matrix, groups)[1], cells.p_dividing[is_sampled]
    is_overturned = np.abs(chances - given) > _OVERTURNED
    gaps = np.abs([own[i].intronic - model.backgrounds[batch].intronic for i, batch in enumerate(stored)])
    if is_overturned.sum() >= max(_MANY_OVERTURNED * len(groups), _LEAST_OVERTURNED):
        sign = (
            f"{np.mean(given > 0.5):.0%} divide by the stored one and {np.mean(chances > 0.5):.0%} by theirs"
        )
    elif np.mean(gaps[groups] > _OTHER_ASSAY) > _MANY_OVERTURNED:
        sign = "the one has many introns, as nuclei do, and the other has not"
    else:
        return
    warn(
        f"These cells have another background than the reference's: {sign}. Another assay, ambient RNA or "
        "genes that were not measured can do this. Run scsrca.tl.cell_cycle on them instead."
    )

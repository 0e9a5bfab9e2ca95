"""What the names of the columns mean in the exports of CellProfiler and QuPath."""

import re
from collections.abc import Collection

from scsrca._utils import log

_QUPATH_LABELS = frozenset(
    {"Image", "Object ID", "Object type", "Name", "Class", "Classification", "Parent", "ROI", "TMA core"}
)
_MIN_QUPATH_LABELS = 3
_IDENTIFIERS_AND_PLACES = re.compile(
    r"(?:\w+_)?(?:ImageNumber|ObjectNumber|Number_Object_Number|(?:Metadata|Parent|Location)_\w+)"
    r"|(?:\w+_)?AreaShape_(?:Center|BoundingBoxMinimum|BoundingBoxMaximum)_[XYZ]"
    r"|Centroid [XYZ] \S+"
)


def qupath_labels(names: Collection[str]) -> frozenset[str]:
    """Return QuPath's columns of text, if it wrote the table. Users leave them empty or number them."""
    found = _QUPATH_LABELS.intersection(names)
    has_own_name = bool(found & {"Object ID", "Object type"}) or {"Parent", "ROI"} <= found
    return found if has_own_name and len(found) >= _MIN_QUPATH_LABELS else frozenset()


def point_out_identifiers(features: Collection[str]) -> None:
    """Say which features only number or locate an object, and so would mislead a fit."""
    if found := list(filter(_IDENTIFIERS_AND_PLACES.fullmatch, features)):
        log.notice(f"X includes identifiers or positions. To keep them out of it, pass annotations={found}.")

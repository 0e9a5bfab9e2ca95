"""Read users' files into an AnnData."""

from ._gct import read_gct
from ._table import read_table

__all__ = ["read_gct", "read_table"]

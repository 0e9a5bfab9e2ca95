"""Preprocessing."""

from ._regress_cycle import regress_cycle

__all__ = ["regress_cycle"]

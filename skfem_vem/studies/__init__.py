"""Convergence studies and comparisons with finite elements."""

from .comparison import compare
from .convergence import convergence, mapped_convergence
from .table import Table

__all__ = ["Table", "compare", "convergence", "mapped_convergence"]

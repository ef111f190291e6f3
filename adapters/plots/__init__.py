"""Pictures, with matplotlib. The functions stand in for those of ``skfem.visuals.matplotlib``."""

from .axes import savefig, show
from .edges import draw
from .fields import plot, plot3

__all__ = ["draw", "plot", "plot3", "savefig", "show"]

"""Pictures, with matplotlib. The functions stand in for those of ``skfem.visuals.matplotlib``."""

from .animation import animate
from .axes import savefig, show
from .edges import draw
from .fields import plot, plot3
from .studies import plot_comparison, plot_convergence

__all__ = [
    "animate",
    "draw",
    "plot",
    "plot3",
    "plot_comparison",
    "plot_convergence",
    "savefig",
    "show",
]

"""Ready-made problems."""

from .elliptic import Elliptic, solve_elliptic
from .paper import MappedProblem, annulus, plane

__all__ = ["Elliptic", "MappedProblem", "annulus", "plane", "solve_elliptic"]

"""Domains bounded by named curves, for ``MeshPoly.init_voronoi``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import near
from .mesh.curve import Curve, as_curve, checked_number, checked_point, checked_points
from .meshing.layout import Layout, Part

__all__ = ["Domain", "annulus", "disk", "ellipse", "polygon", "rectangle"]


class Domain:
    """The inside of a loop of named curves, less its holes, parted by interfaces.

    Under each name stands a ``Curve``, a function of t from 0 to 1, a ``Domain`` for its outer
    loop, or a list of those. The curves of a loop may come in any order and direction. The names
    become the mesh's boundaries; the curves' ends and kinks become vertices.

    Parameters
    ----------
    outer
        A dict from names to curves. A closed curve alone is named ``"outer"``.
    holes
        A dict with a closed loop under each name, or a list of loops given as ``outer`` is.
    interfaces
        A dict from names to curves inside, which cells do not cross. Each is closed, as around
        an inclusion, or ends on other curves.
    subdomains
        A dict from names to a point, or a list of points, in the regions between the interfaces.

    Examples
    --------
    >>> half = Domain({"arc": Curve.arc(1.0, 0.0, np.pi), "base": Curve.line((-1, 0), (1, 0))})
    >>> half.with_holes({"bolt": Curve.circle(0.2, (0, 0.5))})
    <Domain with curves arc, base, bolt>
    """

    def __init__(
        self,
        outer: Any,
        holes: Any = (),
        interfaces: Mapping[str, Any] | None = None,
        subdomains: Mapping[str, Any] | None = None,
    ) -> None:
        self._outer, self._holes = _named(outer, "outer"), _loops(holes)
        self._interfaces = _named(interfaces, "interface") if interfaces else {}
        self._subdomains = dict(subdomains or {})
        parts: list[Part] = [
            (name, curve, loop)
            for loop, named in [*enumerate([self._outer, *self._holes]), (-1, self._interfaces)]
            for name, curves in named.items()
            for curve in curves
        ]
        self._layout = Layout.of(parts)
        self._regions = {name: self._marked(name, own) for name, own in self._subdomains.items()}

    def with_holes(self, holes: Any) -> Domain:
        """Return the domain with more holes."""
        return Domain(self._outer, self._holes + _loops(holes), self._interfaces, self._subdomains)

    def with_interfaces(
        self, interfaces: Mapping[str, Any], subdomains: Mapping[str, Any] | None = None
    ) -> Domain:
        """Return the domain with more interfaces, and more regions named by a point in each."""
        more = _named(interfaces, "interface")
        joined = {name: self._interfaces.get(name, []) + own for name, own in more.items()}
        marks = self._subdomains | dict(subdomains or {})
        return Domain(self._outer, self._holes, self._interfaces | joined, marks)

    def _marked(self, name: str, marks: Any) -> list[int]:
        several = isinstance(marks, list | tuple) and all(np.ndim(own) == 1 for own in marks)
        regions = []
        for mark in marks if several else [marks]:
            point = checked_point(mark, f"The mark of subdomain {name!r}")
            regions.append(self._layout.region_at(point))
            if regions[-1] < 0:
                raise ValueError(
                    f"The mark of subdomain {name!r}, {near(point)}, is outside the domain or on "
                    "one of its curves."
                )
        return regions

    def __repr__(self) -> str:
        names = dict.fromkeys(own.name for own in self._layout.stretches)
        return f"<Domain with curves {', '.join(names)}>"


def rectangle(width: float = 1.0, height: float = 1.0, corner: ArrayLike = (0.0, 0.0)) -> Domain:
    """Return a rectangle from its lower left corner; its sides are left, right, bottom and top."""
    x, y = checked_point(corner, "The corner")
    right = x + checked_number(width, "The width", positive=True)
    top = y + checked_number(height, "The height", positive=True)
    return polygon([[x, right, right, x], [y, y, top, top]], ["bottom", "right", "top", "left"])


def polygon(vertices: ArrayLike, names: str | Sequence[str] | None = None) -> Domain:
    """Return the polygon with the given vertices, (2, n), in order around it.

    ``names[i]`` names the side from vertex i to the next, and may repeat; one name serves all.
    By default the sides are ``side0``, ``side1`` and so on.
    """
    points = checked_points(vertices, "A polygon's vertices").T
    if (points[0] == points[-1]).all():
        points = points[:-1]
    if names is None:
        names = [f"side{index}" for index in range(len(points))]
    names = [names] * len(points) if isinstance(names, str) else names
    if len(names) != len(points):
        raise ValueError(f"The polygon has {len(points)} sides, but {len(names)} names.")
    sides: dict[str, list[Curve]] = {}
    for name, start, stop in zip(names, points, np.roll(points, -1, axis=0), strict=True):
        sides.setdefault(name, []).append(Curve.line(start, stop))
    return Domain(sides)


def disk(radius: float = 1.0, center: ArrayLike = (0.0, 0.0)) -> Domain:
    """Return a disk, whose boundary is named ``outer``."""
    return Domain(Curve.circle(radius, center))


def annulus(inner: float, outer: float, center: ArrayLike = (0.0, 0.0)) -> Domain:
    """Return the ring between two radii, whose boundaries are named ``inner`` and ``outer``."""
    hole, rim = Curve.circle(inner, center), Curve.circle(outer, center)
    if inner >= outer:
        raise ValueError(f"The inner radius, {inner:g}, must be below the outer, {outer:g}.")
    return Domain(rim, {"inner": hole})


def ellipse(a: float, b: float, center: ArrayLike = (0.0, 0.0), *, rotation: float = 0.0) -> Domain:
    """Return the ellipse with semi-axes a and b, whose boundary is named ``outer``."""
    return Domain(Curve.ellipse(a, b, center, rotation=rotation))


def _named(given: Any, default: str) -> dict[str, list[Curve]]:
    """Return the curves under each name."""
    if isinstance(given, Domain):
        return given._outer
    named = {}
    for name, curves in (given if isinstance(given, Mapping) else {default: given}).items():
        if not isinstance(name, str):
            raise TypeError(f"A curve's name must be a string, not {name!r}.")
        try:
            named[name] = _curves(curves)
        except (TypeError, ValueError) as error:
            raise (TypeError if isinstance(error, TypeError) else ValueError)(
                f"In {name!r}: {error}"
            ) from error
    if not named or not all(named.values()):
        raise ValueError(f"The {default} loop or one of its names has no curves.")
    return named


def _curves(given: Any) -> list[Curve]:
    if isinstance(given, Domain):
        given = list(given._outer.values())
    if isinstance(given, list | tuple):
        return [curve for part in given for curve in _curves(part)]
    return [as_curve(given)]


def _loops(holes: Any) -> list[dict[str, list[Curve]]]:
    if isinstance(holes, Mapping):
        holes = [{name: loop} for name, loop in holes.items()]
    holes = holes if isinstance(holes, list | tuple) else [holes]
    # A domain's own names would mix the hole with the outer boundary.
    return [_named(own if isinstance(own, Mapping) else {"hole": own}, "hole") for own in holes]

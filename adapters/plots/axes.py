"""matplotlib, imported when first needed, and its axes."""

from importlib import import_module
from typing import Any

import numpy as np

from skfem_vem.typing import Array


def matplotlib(module: str) -> Any:
    """Return one of matplotlib's modules, or say how to get it."""
    try:
        return import_module(f"matplotlib.{module}")
    except ImportError as error:
        raise ImportError("Pictures need matplotlib: pip install 'skfem-vem[plot]'.") from error


def skfem_visuals() -> Any:
    """Return scikit-fem's own plots, for its own meshes and bases."""
    matplotlib("pyplot")
    return import_module("skfem.visuals.matplotlib")


def show(*args: Any, **options: Any) -> None:
    """Show the open figures."""
    matplotlib("pyplot").show(*args, **options)


def savefig(*args: Any, **options: Any) -> None:
    """Save the current figure."""
    matplotlib("pyplot").savefig(*args, **options)


def prepared(ax: Any, dim: int, figsize: Any, aspect: Any, *, bare: bool = True) -> Any:
    """Return the given axes, or new ones, for points of dimension ``dim``."""
    if ax is None:
        figure = matplotlib("pyplot").figure(figsize=figsize)
        ax = figure.add_subplot(projection="3d" if dim == 3 else None)
        if dim == 2:
            ax.set_aspect(aspect)
        if bare:
            ax.set_axis_off()
    elif (ax.name == "3d") != (dim == 3):
        wanted = "with" if dim == 3 else "without"
        raise ValueError(f"This picture is in {dim}D, so it needs axes {wanted} projection='3d'.")
    if dim == 3:  # matplotlib sorts whole artists by depth, which would bury edges under faces
        ax.computed_zorder = False
    ax.show = show
    return ax


def true_to_scale(ax: Any, points: Array) -> None:
    """Widen 3D axes to hold points, with one scale in all directions."""
    low, high = points.min(axis=1), points.max(axis=1)
    if len(ax.collections) + len(ax.lines) > 1:
        old = np.array([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()])
        low, high = np.minimum(low, old[:, 0]), np.maximum(high, old[:, 1])
    sizes = np.maximum(high - low, 0.05 * (high - low).max())
    limits = ((low + high)[:, None] + sizes[:, None] * [-1, 1]) / 2
    ax.set(xlim=limits[0], ylim=limits[1], zlim=limits[2])
    ax.set_box_aspect(sizes)


def legend(ax: Any, handles: list[Any], labels: list[str], **options: Any) -> None:
    """Add a legend whose labels are shown as they are, whatever their characters."""
    box = ax.legend(handles, [" "] * len(labels), **{"fontsize": "small"} | options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)

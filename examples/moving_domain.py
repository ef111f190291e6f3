"""A drop of dye in a closed vessel whose wall is kneaded.

    du/dt + div(b u - a grad u) = 0,  a = 0.02,

on a domain that starts as the unit disk. The fluid turns with b = (-y, x) / 2, and nothing crosses
the moving wall. Only the wall's motion is given: a VEM solve extends it into the mesh at each step.
The dye's mass stays that of the Gaussian drop, pi WIDTH^2.
"""

from pathlib import Path

import numpy as np

from skfem_vem import ElementVem, MeshPoly, domains
from skfem_vem.models import Step, Transport, extended_motion

WIDTH = 0.15


def wall(xi, t):
    """Three lobes grow, travel around the disk, and shrink again."""
    angle = np.arctan2(xi[1], xi[0])
    return xi * (1 + 0.2 * np.sin(np.pi * t / 4) * np.cos(3 * angle - 2 * t))


def drop(x):
    return np.exp(-((x[0] - 0.55) ** 2 + x[1] ** 2) / WIDTH**2)


def main(
    cells: int = 200, order: int = 3, steps: int = 80, output: Path | None = None
) -> list[Step]:
    """Return the solution from t = 0 to 4."""
    mesh = MeshPoly.init_voronoi(cells, domains.disk())
    model = Transport(a=0.02, b=lambda x, t: [-x[1] / 2, x[0] / 2], dirichlet={})
    run = model.run(
        extended_motion(mesh, wall, order),
        ElementVem(order),
        drop,
        np.linspace(0, 4, steps + 1),
        every=2,
        output=None if output is None else output / "dye.pvd",
        progress=output is not None,
    )
    if output is not None:
        draw(run, output)
    return run


def draw(run: list[Step], output: Path) -> None:
    import matplotlib.pyplot as plt

    from skfem_vem.adapters.plots import animate

    style = {"cmap": "YlGnBu", "vmin": 0, "vmax": 0.35, "edgecolors": (0, 0, 0, 0.3)}
    animate(run, output / "dye.gif", figsize=(5, 4), nrefs=2, **style)
    figure, axes = plt.subplots(1, 4, figsize=(9, 2.6), layout="constrained")
    for ax, index in zip(axes, np.linspace(0, 0.75, 4) * (len(run) - 1), strict=True):
        step = run[round(index)]
        step.basis.plot(step.x, ax=ax, **style)
        ax.set(aspect=1, xlim=(-1.22, 1.22), ylim=(-1.22, 1.22), title=f"t = {step.t:g}")
        ax.set_axis_off()
    figure.savefig(output / "moving_domain.png", dpi=90)
    plt.close(figure)


if __name__ == "__main__":
    masses = np.array([step.mass for step in main(output=Path("results/moving_domain"))])
    print(f"mass {masses[0]:.6f}, which drifts by {np.abs(masses / masses[0] - 1).max():.1e}")

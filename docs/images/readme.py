"""Draw readme.png, beside this script: python docs/images/readme.py."""

from pathlib import Path

from matplotlib.figure import Figure

from skfem_vem import ElementVem, MeshPoly, VemBasis, VirtualMap
from skfem_vem.adapters.plots import plot_convergence
from skfem_vem.models import annulus, plane
from skfem_vem.studies import mapped_convergence


def main(path: Path) -> None:
    figure = Figure((12, 4), layout="constrained")
    *pictures, graph = figure.subplots(1, 3, width_ratios=(1, 1.05, 1))
    problems = (annulus(), 80, "viridis"), (plane(), 160, "Spectral_r")
    for ax, (problem, cells, colours) in zip(pictures, problems, strict=True):
        mesh = MeshPoly.init_voronoi(cells)
        mapping = VirtualMap.interpolate(mesh, problem.F, order=3)
        basis = VemBasis(mesh, ElementVem(3), mapping, method="physical")
        basis.plot(problem.model.solve(basis), ax=ax, cmap=colours)
        basis.draw(ax=ax, color="w" if problem.name == "annulus" else "0.2", linewidth=0.7)
        basis.draw(ax=ax, color="0.15", linewidth=1.2, boundaries_only=True)
        ax.set_aspect(1)
        ax.set_axis_off()
        ax.margins(0.02)

    meshes = [MeshPoly.init_voronoi(cells) for cells in (50, 200, 800, 3200)]
    orders = [(k, k) for k in (1, 2, 3, 4)]
    plot_convergence(mapped_convergence(plane(), meshes, orders=orders), "l2", ax=graph)
    graph.spines[["top", "right"]].set_visible(False)

    figure.savefig(path, dpi=120)


if __name__ == "__main__":
    main(Path(__file__).with_suffix(".png"))

import matplotlib
import numpy as np
import pytest
from PIL import Image

from skfem_vem import ElementVem
from skfem_vem.adapters.plots import animate
from skfem_vem.models import Transport, prescribed_motion
from support import voronoi

matplotlib.use("Agg")


def run(F):
    motion = prescribed_motion(voronoi(4), F, 1)
    model = Transport(b=lambda x, t: x / (1 + t), dirichlet={})  # swells with the square
    return model.run(motion, ElementVem(1), 1.0, [0, 0.5, 1])


def test_a_doubling_square_on_fixed_axes_and_colours(tmp_path):
    steps, path = run(lambda xi, t: (1 + t) * xi), tmp_path / "new" / "film.GIF"
    animate(steps, path, cmap="autumn", colorbar=False, edgecolors=None, dpi=40, nrefs=1)
    areas, greens = [], []
    with Image.open(path) as film:
        for frame in range(film.n_frames):
            film.seek(frame)
            red, green, blue = np.array(film.convert("RGB")).reshape(-1, 3).T
            areas.append((inside := (red > 200) & (blue < 128)).sum())
            greens.append(np.median(green[inside]) / 255)
    assert np.divide(areas, areas[0]) == pytest.approx([1, 2.25, 4], rel=0.06)
    assert greens == pytest.approx([1, (1 / 2.25 - 0.25) / 0.75, 0], abs=0.03)


def test_a_surface_as_html():
    film = animate(run(lambda xi, t: [*xi, t * xi[0]]), figsize=(2, 2), nrefs=1)
    assert film.to_jshtml().count("data:image/png") == 3
    matplotlib.pyplot.close()


def test_bad_arguments(tmp_path):
    steps = run(lambda xi, t: xi)
    with pytest.raises(ValueError, match="no steps"):
        animate([])
    with pytest.raises(ValueError, match="fps"):
        animate(steps, fps=0)
    with pytest.raises(ValueError, match=r"\.gif or \.mp4"):
        animate(steps, tmp_path / "film.png")
    with (
        matplotlib.rc_context({"animation.ffmpeg_path": str(tmp_path / "absent")}),
        pytest.raises(ValueError, match="needs ffmpeg"),
    ):
        animate(steps, tmp_path / "film.mp4")

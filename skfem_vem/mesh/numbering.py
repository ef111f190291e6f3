"""The numbers by which the user knows vertices and cells."""

from __future__ import annotations

from dataclasses import dataclass

from ..typing import Array


@dataclass(frozen=True, eq=False)
class Numbering:
    """Turns our indices into those of the input, for messages."""

    first: int = 0  #: the input's number for its first point
    lines: Array | None = None  #: (cells,), the line of each cell in a file
    labels: Array | None = None  #: (points,), the input's own numbers, if it lists them
    kept: Array | None = None  #: (vertices,), the point of each vertex, if some were dropped

    def vertex(self, index: int) -> int:
        point = int(index if self.kept is None else self.kept[index])
        return point + self.first if self.labels is None else int(self.labels[point])

    def vertices(self, indices: Array) -> str:
        shown = ", ".join(str(self.vertex(index)) for index in indices[:12])
        return shown + ", ..." * (len(indices) > 12)

    def cell(self, index: int) -> str:
        return str(index) if self.lines is None else f"{index} (line {self.lines[index]})"

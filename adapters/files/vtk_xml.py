"""The arrays of VTK's XML files, in each of their encodings."""

from __future__ import annotations

import base64
import lzma
import re
import zlib
from typing import IO, Literal
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np

from skfem_vem.errors import MeshError
from skfem_vem.typing import Array

from .text import FORTRAN_EXPONENT, decoded, wide_encoding

_BLOCK = 1 << 20


class Document:
    """A parsed file. Decoding fails with whatever error the damage leads to."""

    def __init__(self, data: bytes) -> None:
        if wide_encoding(data):
            data = decoded(data).encode()
        self.appended, self.raw = b"", False
        if start := re.search(rb"<AppendedData\b([^<>]*)>\s*_", data):  # raw bytes are not XML
            self.appended, self.raw = data[start.end() :], b"raw" in start[1]
            data = data[: start.start()] + b"</VTKFile>"
        if b"<!ENTITY" in data:
            raise MeshError("The file declares XML entities, which VTK files never do.")
        self.root = ElementTree.fromstring(decoded(data).lstrip())
        self.order: Literal["<", ">"] = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.size_type = self._dtype(self.root.get("header_type", "UInt32"))
        self.compressor = self.root.get("compressor", "")
        arrays = self.root.iterfind(".//*[@offset]")
        self.starts = np.array(
            sorted({len(self.appended), *(int(a.attrib["offset"]) for a in arrays)})
        )

    def _dtype(self, name: str) -> np.dtype[np.generic]:
        if not re.fullmatch("U?Int(8|16|32|64)|Float(32|64)", name):
            raise ValueError(f"an array has the type {name!r}")
        return np.dtype(name.lower()).newbyteorder(self.order)

    def array(self, element: ElementTree.Element) -> Array:
        """Return the numbers of a DataArray, flat."""
        dtype = self._dtype(element.attrib["type"].strip())
        encoding = element.get("format", "ascii").strip().lower()
        text = (element.text or "") + "".join(child.tail or "" for child in element)
        if encoding == "ascii":
            try:
                values = np.array(text.split(), dtype=float)
            except ValueError:
                values = np.array(FORTRAN_EXPONENT.sub("e", text).split(), dtype=float)
            # Text keeps all its digits, whatever the precision declared.
            return values if dtype.kind == "f" else whole(values, element.get("Name", ""))
        if encoding == "appended":
            start = int(element.attrib["offset"])
            data = self.appended[start : self.starts[np.searchsorted(self.starts, start, "right")]]
            if not self.raw:
                data = _from_base64(data.partition(b"<")[0])
        else:
            data = _from_base64(text.encode())
        return np.frombuffer(self._payload(data), dtype).astype(dtype.newbyteorder("="))

    def _payload(self, data: bytes) -> bytes:
        """Return the bytes that follow a header of sizes, decompressed."""
        width = self.size_type.itemsize
        first = int(np.frombuffer(data, self.size_type, 1)[0])
        if first > len(data):
            raise ValueError(f"an array announces a size of {first}, in {len(data)} bytes")
        if not self.compressor:
            return np.frombuffer(data, np.uint8, first, width).tobytes()
        if self.compressor not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
            raise MeshError(
                f"The file is compressed by {self.compressor!r}. Save it with ZLib, LZMA or none."
            )
        _, full, _, *sizes = np.frombuffer(data, self.size_type, 3 + first).tolist()
        blocks, at = [], width * (3 + first)
        for size in sizes:
            unpacker = (
                zlib.decompressobj() if "ZLib" in self.compressor else lzma.LZMADecompressor()
            )
            blocks.append(unpacker.decompress(data[at : at + size], full + 1))
            if not unpacker.eof:
                raise ValueError("a compressed block is not of the size announced")
            at += size
        return b"".join(blocks)


def _from_base64(text: bytes) -> bytes:
    """Decode base64 in which a header may have been encoded apart from its data."""
    return b"".join(map(base64.b64decode, re.findall(b"[^=]+=*", b"".join(text.split()))))


def whole(values: Array, name: str) -> Array:
    """Return numbers as integers. Some writers store them as floats."""
    if not (good := (np.abs(values) < 2**53) & (values == values.round())).all():
        raise MeshError(
            f"Entry {good.argmin()} of the array {name!r} is {values[good.argmin()]}, where a "
            "count or an index should be."
        )
    return values.astype(np.int64)


def write_array(file: IO[bytes], name: str, values: Array) -> None:
    """Write a compressed DataArray of values shaped (tuples,) or (tuples, components)."""
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind]
    data = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    blocks = [zlib.compress(data[at : at + _BLOCK], 1) for at in range(0, len(data), _BLOCK)]
    sizes = np.array([len(blocks), _BLOCK, len(data) % _BLOCK, *map(len, blocks)], "<u8")
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    file.write(
        f'<DataArray type="{kind}{8 * values.itemsize}" Name={quoteattr(name)}{components} '
        f'NumberOfTuples="{len(values)}" format="binary">'.encode()
    )
    file.write(base64.b64encode(sizes.tobytes()) + base64.b64encode(b"".join(blocks)))
    file.write(b"</DataArray>\n")

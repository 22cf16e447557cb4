"""Turns the hex in which PostGIS prints a geometry into WKT, such as POINT(1 2)."""

import math
import struct
from decimal import Decimal
from io import BytesIO

_NAMES = {
    1: "POINT",
    2: "LINESTRING",
    3: "POLYGON",
    4: "MULTIPOINT",
    5: "MULTILINESTRING",
    6: "MULTIPOLYGON",
    7: "GEOMETRYCOLLECTION",
}
_HAS_Z = 0x8000_0000
_HAS_M = 0x4000_0000
_HAS_SRID = 0x2000_0000


def wkt_of(hex_text: str) -> str | None:
    """As ST_AsText writes it, and so without its SRID. None for curves and surfaces."""
    try:
        return _geometry(BytesIO(bytes.fromhex(hex_text)), is_named=True)
    except (KeyError, ValueError, struct.error):
        return None


def _geometry(data: BytesIO, *, is_named: bool) -> str:
    order = "<" if data.read(1) == b"\1" else ">"

    def whole() -> int:
        return int(struct.unpack(f"{order}I", data.read(4))[0])

    def point() -> str:
        count = 2 + len(dimensions)
        numbers = struct.unpack(f"{order}{count}d", data.read(8 * count))
        return "" if math.isnan(numbers[0]) else " ".join(map(_number, numbers))

    def points() -> str:
        return ",".join(point() for _ in range(whole()))

    header = whole()
    name = _NAMES[header & 0xFFFF]
    dimensions = "".join(letter for letter, bit in (("Z", _HAS_Z), ("M", _HAS_M)) if header & bit)
    if header & _HAS_SRID:
        whole()
    if name == "POINT":
        inside = point()
    elif name == "LINESTRING":
        inside = points()
    elif name == "POLYGON":
        inside = ",".join(f"({points()})" for _ in range(whole()))
    else:
        are_named = name == "GEOMETRYCOLLECTION"
        inside = ",".join(_geometry(data, is_named=are_named) for _ in range(whole()))
    body = f"({inside})" if inside else "EMPTY"
    if not is_named:
        return body
    if dimensions:
        return f"{name} {dimensions} {body}"
    return f"{name}{body}" if inside else f"{name} {body}"


def _number(number: float) -> str:
    return f"{Decimal(repr(number)).normalize():f}"

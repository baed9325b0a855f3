"""Universal Format: a record for each ray, in 16-bit words.

xradar's reader renames the fields, so that raw and checked ones overwrite each other, and leaves out
the whole kilometres of the first gate's range.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coincide.products.ground.names import full_year
from coincide.products.ground.sweeps import REFLECTIVITY, SPELLINGS, Contents, Scan

_MODES = {1: "ppi", 2: "coplane", 3: "rhi", 4: "vertical", 6: "manual ppi", 8: "ppi"}
# Words of the mandatory header, counted from 0. Angles are in 64ths, and positions in a record count from 1.
_DATA_HEADER, _SWEEP, _LATITUDE, _LONGITUDE, _ALTITUDE, _YEAR = 4, 9, 18, 21, 24, 25
_AZIMUTH, _ELEVATION, _MODE, _FIXED_ANGLE, _NO_DATA = 32, 33, 34, 35, 44


class _Field(NamedTuple):
    stored: NDArray[np.int16]
    scale: int
    first_m: float
    """The first gate's centre. The header's range is read as that gate's start."""
    step_m: int
    beam_width_deg: float


class _Ray(NamedTuple):
    header: list[int]
    fields: dict[str, _Field]


def is_uf(data: bytes) -> bool:
    return b"UF" in (data[:2], data[4:6])


def uf_contents(data: bytes) -> Contents:
    rays, sweeps = [_ray(words) for words in _records(data)], defaultdict(list)
    for ray in rays:
        sweeps[ray.header[_SWEEP]].append(ray)
    header = rays[0].header
    latitude, longitude = (
        header[at] + header[at + 1] / 60 + header[at + 2] / 64 / 3600 for at in (_LATITUDE, _LONGITUDE)
    )
    return Contents([_scan(sweep) for sweep in sweeps.values()], (latitude, longitude, header[_ALTITUDE]))


def _records(data: bytes) -> Iterator[NDArray[np.int16]]:
    """Fortran puts four bytes of length on each side of a record. Zeros may pad the file."""
    frame = 0 if data.startswith(b"UF") else 4
    # The optional header's position is always under 256, so it shows the order of the bytes.
    order = "<" if data[frame + 4] else ">"
    start = frame
    while data[start : start + 2] == b"UF":
        count = int(np.frombuffer(data, f"{order}u2", 1, start + 2)[0])
        yield np.frombuffer(data, f"{order}i2", count, start)
        start += 2 * count + 2 * frame
    if data[start:].strip(b"\0"):
        raise ValueError(f"no UF record begins at byte {start}")


def _ray(words: NDArray[np.int16]) -> _Ray:
    header, fields = words[: _NO_DATA + 1].tolist(), {}
    listing = header[_DATA_HEADER] - 1
    for entry in range(listing + 3, listing + 3 + 2 * int(words[listing]), 2):
        at = int(words[entry + 1]) - 1
        first, scale, km, metres, step_m, gates, _, _, width = words[at : at + 9].tolist()
        name, stored = (
            words[entry : entry + 1].tobytes().decode("latin-1").strip("\0"),
            words[first - 1 :][:gates],
        )
        if min(at, first - 1) < listing or len(stored) != gates:
            raise ValueError(f"the field {name} lies outside its record")
        fields[name] = _Field(stored, scale, 1000 * km + metres + step_m / 2, step_m, width / 64)
    return _Ray(header, fields)


def _scan(rays: Sequence[_Ray]) -> Scan:
    header, fields = rays[0]
    leading = next((name for name in SPELLINGS[REFLECTIVITY].split() if name in fields), next(iter(fields)))
    gates = max(len(ray.fields[leading].stored) for ray in rays if leading in ray.fields)
    range_m = fields[leading].first_m + fields[leading].step_m * np.arange(gates)
    year, month, day, hour, minute, second = header[_YEAR : _YEAR + 6]
    return Scan(
        _MODES.get(header[_MODE], "fixed"),
        header[_FIXED_ANGLE] / 64,
        np.array([ray.header[_AZIMUTH] for ray in rays]) / 64,
        np.array([ray.header[_ELEVATION] for ray in rays]) / 64,
        range_m / 1000,
        np.datetime64(datetime(full_year(year), month, day, hour, minute, second), "us"),  # noqa: DTZ001
        fields[leading].beam_width_deg,
        list(fields),
        partial(_decode, rays, range_m),
    )


def _decode(rays: Sequence[_Ray], range_m: NDArray[Any], name: str, gates: int) -> NDArray[np.float32]:
    """On the reflectivity's gates, since each field of each ray has its own."""
    values = np.full((len(rays), gates), np.nan, np.float32)
    for row, ray in zip(values, rays, strict=True):
        if field := ray.fields.get(name):
            nearest = np.round((range_m[:gates] - field.first_m) / field.step_m).astype(np.intp)
            held = np.flatnonzero((nearest >= 0) & (nearest < len(field.stored)))
            held = held[field.stored[nearest[held]] != ray.header[_NO_DATA]]
            row[held] = field.stored[nearest[held]] / field.scale
    return values

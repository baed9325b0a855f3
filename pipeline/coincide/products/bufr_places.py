"""Who looked where and when, from a compressed ATOVS message, without decoding what was measured.

ecCodes decodes all of a message or nothing. But a compressed one is stored column by column, and these come
first. They serve only to learn what a file covers: every stored value comes from ecCodes.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

MISSING = -1e100
"""As ecCodes gives it."""

_LEADING = (
    *[("", bits, 0, 0) for bits in (4, 8, 8, 4, 8, 8)],
    ("satellite", 10, 0, 0),
    ("sensor", 4, 0, 0),
    ("orbit", 24, 0, 0),
    ("", 5, 0, 0),
    ("line", 13, 0, 0),
    ("pixel", 8, 0, 0),
    *[("", bits, 0, 0) for bits in (4, 24, 24)],
    ("year", 12, 0, 0),
    ("month", 4, 0, 0),
    ("day", 6, 0, 0),
    ("hour", 5, 0, 0),
    ("minute", 6, 0, 0),
    ("second", 16, 3, 0),
    ("latitude", 25, 5, -9_000_000),
    ("longitude", 26, 5, -18_000_000),
)
"""How WMO's sequence 3 10 011 begins: a name if it is wanted, bits, decimal scale and reference value."""
_WIDTH_BITS = 6


def leading_columns(data: bytes, count: int, names: Collection[str]) -> dict[str, NDArray[np.float64]] | None:
    """From the data of a message's `count` footprints. Other names are missing. None if it makes no sense."""
    octets, at = np.frombuffer(data + bytes(8), "u1"), 0
    columns = dict.fromkeys(names, np.full(count, MISSING))
    for name, bits, scale, reference in _LEADING:
        head = int.from_bytes(data[at // 8 : at // 8 + 8].ljust(8)) >> (64 - at % 8 - bits - _WIDTH_BITS)
        least, width = head >> _WIDTH_BITS & (1 << bits) - 1, head & (1 << _WIDTH_BITS) - 1
        start = at + bits + _WIDTH_BITS
        if width > 32 or (at := start + count * width) > 8 * len(data):
            return None
        if name:
            steps = _numbers(octets, start, width, count) if width else np.zeros(count, "i8")
            is_missing = steps == (1 << width) - 1 if width else least == (1 << bits) - 1
            columns[name] = np.where(is_missing, MISSING, (least + reference + steps) / 10**scale)
    return columns


def _numbers(octets: NDArray[Any], start: int, width: int, count: int) -> NDArray[np.int64]:
    firsts = start + width * np.arange(count)
    words = np.ndarray(len(octets) - 7, ">i8", octets, strides=1)[firsts >> 3]
    return np.asarray(words >> (64 - width - (firsts & 7)) & (1 << width) - 1)

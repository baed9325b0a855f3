"""The PPS name of a coincidence of a cloud radar with GPM or TRMM."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from coincide.events import Event

_MOST_CLOUDY_BINS = 99999
_NO_TEMPERATURE = 999


def stem(event: Event, attrs: Mapping[str, Any]) -> str:
    """The name up to its version, from the root's variables alone. `attrs` are the store's.

    For example ``2B.CSATGPM.COIN.51S_113W_07487_000_279_561.20150124-S215831-E220121.005154``.
    """
    return f"2B.{attrs['dataset'].upper()}.COIN.{_summary(event)}.{period_and_orbit(event)}"


def period_and_orbit(event: Event) -> str:
    start, end = moment(event.value("start_time")), moment(event.value("end_time"))
    return f"{start:%Y%m%d}-S{start:%H%M%S}-E{end:%H%M%S}.{event.value('orbit'):06d}"


def whole(value: float) -> int:
    """The nearest whole number. Halves go away from zero, where `round` would take the even one."""
    return int(math.copysign(math.floor(abs(float(value)) + 0.5), value))


def moment(time: Any) -> datetime:
    """Cut to the second."""
    cut: datetime = np.datetime64(time, "s").item()
    return cut


def _summary(event: Event) -> str:
    latitude, longitude = event.value("center_latitude"), event.value("center_longitude")
    land, temperature = event.value("land_percent"), event.value("min_temperature_2m")
    return "_".join(
        [
            f"{abs(whole(latitude)):02d}{'S' if latitude < 0 else 'N'}",
            f"{abs(whole(longitude)):03d}{'W' if longitude < 0 else 'E'}",
            f"{min(max(event.value('cloudy_bins'), 0), _MOST_CLOUDY_BINS):05d}",
            f"{0 if np.isnan(land) else int(land):03d}",
            f"{_NO_TEMPERATURE if np.isnan(temperature) else whole(temperature):03d}",
            f"{abs(whole(event.value('time_offset'))):03d}",
        ]
    )

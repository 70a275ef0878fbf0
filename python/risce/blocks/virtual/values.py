"""The values that gr-uhd's methods take and give, so that the virtual radio needs no gr-uhd."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class TimeSpec:
    """As `uhd.time_spec_t`."""

    seconds: float

    def get_real_secs(self) -> float:
        return self.seconds

    def get_full_secs(self) -> int:
        return math.floor(self.seconds)

    def get_frac_secs(self) -> float:
        return self.seconds % 1


@dataclass(frozen=True)
class Range:
    """As `uhd.meta_range_t`."""

    lowest: float
    highest: float

    def start(self) -> float:
        return self.lowest

    def stop(self) -> float:
        return self.highest

    def clip(self, value: float) -> float:
        return min(max(value, self.lowest), self.highest)


@dataclass(frozen=True)
class Sensor:
    """As `uhd.sensor_value_t`."""

    is_locked: bool

    def to_bool(self) -> bool:
        return self.is_locked

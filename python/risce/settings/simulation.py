"""The [simulation] and [faults] tables."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from risce.settings.table import Real, Table, Whole, keyword_or_file

_Decibels = Annotated[Real, Field(ge=-100, le=150)]
_Seconds = Annotated[Real, Field(ge=0)]
_Count = Annotated[Whole, Field(ge=0, lt=2**63)]
_Direction = tuple[Annotated[Real, Field(ge=-90, le=90)], Annotated[Real, Field(ge=-90, le=90)]]
_Hertz = Annotated[Real, Field(ge=-1e11, le=1e11)]
# Each spur costs the simulator about as much as the link itself.
_MAX_SPURS = 64
MAX_DELAY_SAMPLES = 512
"""The longest delay of a hop. Designing the simulator's filters takes the square of their length."""


def _as_spurs(value: Any) -> Any:
    """One number stands for a list of one."""
    if not isinstance(value, list | tuple | np.ndarray):
        return value if value is None else (value,)
    if not 1 <= np.size(np.array(value, object)) <= _MAX_SPURS:
        raise ValueError(f"must be a number, or a list of 1 to {_MAX_SPURS}")
    return value


class SimulationSettings(Table):
    """[simulation]: the channels and the noise."""

    snr_db: _Decibels = 20.0
    seed: _Count = 0
    channel: Annotated[str, keyword_or_file("rayleigh", "rician")] = "rayleigh"
    rician_k_db: _Decibels = 10.0
    delay_spread: _Seconds = 0.0
    state_delays: tuple[Annotated[Real, Field(ge=-1, le=1)], ...] | None = None
    spacing: Annotated[Real, Field(gt=0, le=100)] = 0.5
    bs_direction: _Direction | None = None
    user_directions: tuple[_Direction, ...] | None = None
    file_users: tuple[_Count, ...] | None = None
    blockage_db: Annotated[Real, Field(ge=0, le=400)] | None = None
    direct_db: _Decibels | None = None
    user_power_db: tuple[_Decibels, ...] | None = None
    bs_coherence_time: _Seconds | None = None
    user_coherence_time: _Seconds | None = None
    loop_delay: Annotated[Whole, Field(ge=2, le=64)] = 2
    downlink_samples: Annotated[Whole, Field(ge=1, le=2**22)] = 16016

    @model_validator(mode="after")
    def _check_delay_spread(self) -> "SimulationSettings":
        if self.delay_spread and self.channel not in ("rayleigh", "rician"):
            raise ValueError("delay_spread does not apply to a channel file; leave it out, and give the file delays")
        return self


class FaultSettings(Table):
    """[faults]: what real equipment does to a signal. `simulation/impairments` applies them."""

    start_sample: Annotated[Whole, Field(ge=0, le=2**26)] = 0
    timing_offsets: tuple[Annotated[Real, Field(ge=-1e9, le=1e9)], ...] | None = None
    frequency_offsets: tuple[Annotated[Real, Field(ge=-1e9, le=1e9)], ...] | None = None
    phase_drift_deg: Annotated[Real, Field(ge=0, le=360)] = 0.0
    clock_ppm: Annotated[Real, Field(ge=-1000, le=1000)] = 0.0
    dc_db: _Decibels | None = None
    settling: Annotated[Whole, Field(ge=0, le=2**20)] = 0
    silent_user: _Count | None = None
    silent_from: _Seconds = 0.0
    stuck_from: _Seconds | None = None
    clip_db: _Decibels | None = None
    lose_samples: Annotated[Whole, Field(ge=0, le=2**26)] = 0
    tag_losses: bool = True
    nan_samples: Annotated[Whole, Field(ge=0, le=2**26)] = 0
    every_frames: Annotated[Whole, Field(ge=1, le=2**31)] = 10
    spur_db: Annotated[tuple[_Decibels, ...] | None, BeforeValidator(_as_spurs)] = None
    spur_hz: Annotated[tuple[_Hertz, ...] | None, BeforeValidator(_as_spurs)] = None
    image_db: Annotated[Real, Field(ge=-100, le=0)] | None = None
    swap_iq: bool = False
    bursts: Annotated[Real, Field(ge=0, le=1000)] = 0.0
    burst_db: _Decibels = 10.0
    burst_samples: Annotated[Whole, Field(ge=1, le=2**20)] = 100
    surface_clock_ppm: Annotated[Real, Field(ge=-20000, le=20000)] = 0.0
    walker_hz: _Hertz = 0.0
    walker_db: _Decibels = 5.0
    phase_noise_deg: Annotated[Real, Field(ge=0, le=180)] = 0.0
    compression: Annotated[Real, Field(ge=0, le=0.9)] = 0.0
    antenna_skew: tuple[Annotated[Whole, Field(ge=0, le=2**16)], ...] | None = None
    coupling: Annotated[Real, Field(ge=0, le=0.25)] = 0.0
    fade_within_frame: bool = False

    @model_validator(mode="after")
    def _check_spurs(self) -> "FaultSettings":
        levels = len(self.spur_db or ())
        frequencies = len(self.spur_hz or ())
        if frequencies and not levels:
            raise ValueError("spur_hz has no level; set spur_db too")
        if levels > 1 and levels != frequencies:
            raise ValueError(f"spur_db has {levels} levels; give as many frequencies in spur_hz, or one level for all")
        return self

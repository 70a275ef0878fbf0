"""The [simulation] and [faults] tables."""

from typing import Annotated

from pydantic import Field

from risce.settings.table import Real, Table, Whole, keyword_or_file

_Decibels = Annotated[Real, Field(ge=-100, le=150)]
_Seconds = Annotated[Real, Field(ge=0)]
_Count = Annotated[Whole, Field(ge=0, lt=2**63)]
_Direction = tuple[Annotated[Real, Field(ge=-90, le=90)], Annotated[Real, Field(ge=-90, le=90)]]


class SimulationSettings(Table):
    """[simulation]: the channels and the noise."""

    snr_db: _Decibels = 20.0
    seed: _Count = 0
    channel: Annotated[str, keyword_or_file("rayleigh", "rician")] = "rayleigh"
    rician_k_db: _Decibels = 10.0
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

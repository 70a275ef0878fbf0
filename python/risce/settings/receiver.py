"""The [training], [estimator] and [beamforming] tables."""

import math
from typing import Annotated, Literal, get_args

from pydantic import Field

from risce.settings.estimators import METHODS
from risce.settings.table import MAX_ELEMENTS, MAX_PATTERNS, Keyword, Real, Table, Whole, keyword_or_file, one_of

Precoder = Literal["mrt", "zf", "mmse"]
Objective = Literal["rate", "gain", "scheduled", "fair"]
PRECODERS: tuple[str, ...] = get_args(Precoder)
OBJECTIVES: tuple[str, ...] = get_args(Objective)
SCHEDULING_OBJECTIVES = ("scheduled", "fair")
"""These choose the users and their powers too."""

MAX_TONES = 4096
COMB_SHARE = 13 / 16
"""Combs keep within this share of the band, as Wi-Fi's 52 subcarriers of 64 do, where radios' filters are flat."""
# With less, a lone user's comb would be its own mirror.
_LEAST_COMB_SPACING = 4

_Patterns = Annotated[Whole, Field(ge=1, le=MAX_PATTERNS)]


def comb_pilot_length(users: int, tones: int) -> int:
    """A pilot that leaves the combs their margins, and an empty bin between any two, so that offsets cost little."""
    spacing = max(2 * users, _LEAST_COMB_SPACING)
    return spacing * max(math.ceil(tones / COMB_SHARE), tones + 2)


class TrainingSettings(Table):
    """[training]: the slots of a frame, and the patterns in them."""

    schedule: Annotated[str, keyword_or_file("auto", "dft", "hadamard", "random")] = "auto"
    patterns: _Patterns | None = None
    pilot_length: Annotated[Whole, Field(ge=1, le=65536)] | None = None
    guard: Annotated[Whole, Field(ge=0, le=2**20)] = 8
    direct_path: bool = True
    sync_slots: Literal[0, 31, 63, 127] = 31
    reference_every: Annotated[Whole, Field(ge=1, le=MAX_PATTERNS)] = 6
    check_slots: Annotated[Whole, Field(ge=2, le=256)] = 8
    hold_slots: Annotated[Whole, Field(ge=2, le=MAX_PATTERNS)] = 8
    partition: Annotated[Whole, Field(ge=1, le=MAX_ELEMENTS)] | None = None
    tracking_patterns: _Patterns | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**32)] = 0
    tones: Annotated[Whole, Field(ge=1, le=MAX_TONES)] = 1


class EstimatorSettings(Table):
    """[estimator]: how a frame becomes an estimate."""

    method: Annotated[str, one_of(METHODS)] = "als"
    stopping: Annotated[Literal["converged", "paper"], Keyword] = "converged"
    warm_start: bool = True
    max_delay: Annotated[Real, Field(ge=1e-3, le=1e6)] | None = None


class BeamformingSettings(Table):
    """[beamforming]: what the surface and the precoder aim at."""

    objective: Annotated[Objective, Keyword] = "rate"
    precoder: Annotated[Precoder, Keyword] = "mmse"

"""What travels between the blocks: one fixed-size record a frame. Programs outside gr-risce never look inside.

plan        what the surface does in a frame
frame       measured + the training slots and their noise
estimate    measured + fit + channels at each subcarrier

A slot is (F K, M): the antennas of one subcarrier after another. In a wideband frame those rows hold each user's own
tones, with the last subcarrier's left empty if the tones are even in number. In an estimate they hold the subcarriers.
"""

from typing import Any

import numpy as np

from risce.model.channels import channel_shapes
from risce.model.quality import Findings
from risce.settings.document import Settings
from risce.settings.estimators import METHODS, TRACKER

_PAGE_BYTES = 4096
# Room for the longest diagnosis, which lists a few tones.
_DIAGNOSIS_BYTES = 320


def plan_type(settings: Settings) -> np.dtype:
    return _in_whole_pages(
        [
            ("frame", np.int64),
            ("pattern", np.int64),  # the number of the pattern in the hold slots
            ("short", np.bool_),
            ("lock_step", np.bool_),
            ("hold", np.complex128, (settings.surface.elements,)),
            ("powers", np.float64, (settings.users,)),  # that go with it; all zero for the precoder's own scaling
        ]
    )


def frame_type(settings: Settings, training_slots: int) -> np.dtype:
    training = (training_slots, settings.subcarriers * settings.antennas, settings.users)
    return _in_whole_pages(
        [
            ("measured", _measured(settings)),
            ("training", np.complex64, training),
            ("training_excess", np.float32, (training_slots,)),  # the noise that a spoilt slot has beyond `noise_var`
        ]
    )


def estimate_type(settings: Settings) -> np.dtype:
    channels = [
        (name, np.complex64, (settings.subcarriers, *shape)) for name, shape in channel_shapes(settings).items()
    ]
    return _in_whole_pages([("measured", _measured(settings)), ("fit", _fit(settings)), ("channels", channels)])


def _measured(settings: Settings) -> list[tuple[Any, ...]]:
    """What frame sync finds out about a frame."""
    users = (settings.users,)
    slot = (settings.subcarriers * settings.antennas, settings.users)
    return [
        ("frame", np.int64),
        ("start_sample", np.int64),
        ("count", np.int64),  # the frames that this record stands for: more than 1 only across a long gap
        ("drop", np.int64),  # a `Drop`
        ("diagnosis", np.bytes_, _DIAGNOSIS_BYTES),  # of a `Rejection`
        ("found", np.float64, (len(Findings._fields),)),  # `Findings`
        ("arrived", np.float64),  # time.monotonic() when the last sample came in
        ("noise_var", np.float64),  # after despreading
        ("slot_noise", np.float64),  # of the slots in this record, which is less once they are smoothed across the band
        ("phase_error", np.float64),  # as in `SignalQuality`
        ("short", np.bool_),
        ("active", np.bool_, users),
        ("frequency_offset", np.float64, users),  # cycles per sample
        ("drift", np.float64, users),  # the largest step between references, in radians
        ("reference", np.complex64, slot),  # the mean of the reference slots
        ("hold", np.complex64, (2, *slot)),  # the means of the even and of the odd hold slots
        ("check", np.complex64, (settings.training.check_slots, *slot)),
        ("check_excess", np.float32, (settings.training.check_slots,)),
    ]


def _fit(settings: Settings) -> list[tuple[Any, ...]]:
    """How the estimate was made, and how good it is."""
    longest_name = max(len(name.encode()) for name in (*METHODS, TRACKER))
    return [
        ("good", np.bool_),
        ("method", np.bytes_, longest_name),
        ("iterations", np.int64),
        ("predicted_nmse", np.float64),
        ("check_nmse", np.float64),
        ("unexplained", np.bool_),  # the error is far above what the noise explains
        ("train_short", np.bool_),  # the next frames may be short
        ("user_check_nmse", np.float64, (settings.users,)),
        ("delay_profile", np.float32, (settings.delay_window, settings.users)),
    ]


def _in_whole_pages(fields: list[tuple[Any, ...]]) -> np.dtype:
    """GNU Radio would round a buffer of records of any other size up to thousands of items."""
    packed = np.dtype(fields, align=True)
    names = [name for name, *_ in fields]
    pages = -(-packed.itemsize // _PAGE_BYTES)
    offsets = [packed.fields[name][1] for name in names]  # type: ignore[index]
    formats = [packed[name] for name in names]
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": pages * _PAGE_BYTES})

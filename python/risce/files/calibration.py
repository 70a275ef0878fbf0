"""The calibration file: JSON, with the settings under which it holds."""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import atomic_write, read_text
from risce.beamforming.calibration import Calibration
from risce.link import Link

FORMAT = "gr-risce calibration"
VERSION = 1
# A phase error this large leaks about -21 dB of one user's signal to the others.
TOLERATED_RETUNE_DEG = 5.0
# A calibration takes a few KB, so anything this long is another file.
_MAX_FILE_BYTES = 2**20
_RADIO_KEYS = "args", "channels", "frequency", "rx_gain", "downlink_gain", "rx_antenna", "tx_antenna", "clock_source"
_AGAIN = "run `gr-risce calibrate` again"


def _conditions(link: Link) -> dict[str, Any]:
    radio = link.to_dict().get("radio", {})
    radio_keys = {f"radio.{key}": radio.get(key) for key in _RADIO_KEYS}
    return {"antennas": link.antennas, "sample_rate": link.sample_rate, **radio_keys}


def write_calibration(path: Path, force: bool, link: Link, calibration: Calibration, retune_deg: float) -> None:
    """`retune_deg` is how much a second measurement differed after the radio had been tuned away and back."""
    content = {
        "format": FORMAT,
        "version": VERSION,
        "measured": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "conditions": _conditions(link),
        "error_deg": round(calibration.error_deg, 3),
        "retune_deg": round(retune_deg, 3),
        "magnitudes": np.abs(calibration.ratios).round(6).tolist(),
        "degrees": np.angle(calibration.ratios, deg=True).round(4).tolist(),
    }
    with atomic_write(path, force) as temporary:
        temporary.write_text(json.dumps(content, indent=2) + "\n")


def read_calibration(path: str | Path, link: Link) -> Array:
    """Each antenna's downlink over its uplink, if the file can hold for this link."""
    text = read_text(path, _MAX_FILE_BYTES)
    try:
        content = json.loads(text)
        if content["format"] != FORMAT:
            raise ValueError
        version = content["version"]
        if version == VERSION:
            conditions = dict(content["conditions"])
            retune_deg = float(content["retune_deg"])
            magnitudes, degrees = np.asarray_chkfinite([content["magnitudes"], content["degrees"]], float)
            if magnitudes.shape != (conditions["antennas"],) or not (magnitudes > 0).all():
                raise ValueError
    except (ValueError, TypeError, KeyError, RecursionError, OverflowError):
        raise RisceError(f"{path} is not a calibration file, or is damaged; {_AGAIN}") from None
    if version != VERSION:
        raise RisceError(f"{path} has version {repr(version)[:20]}, and this gr-risce reads {VERSION}; {_AGAIN}")
    for key, value in _conditions(link).items():
        if conditions.get(key) != value:
            raise RisceError(f"{path} was measured with {key} = {conditions.get(key)!r}, not {value!r}; {_AGAIN}")
    if not retune_deg <= TOLERATED_RETUNE_DEG:
        raise RisceError(
            f"{path} is from a radio whose phases moved by {retune_deg:.0f} degrees when it was tuned again, "
            'as every run does; set radio.calibration = "start" to measure within each run'
        )
    return magnitudes * np.exp(1j * np.radians(degrees))

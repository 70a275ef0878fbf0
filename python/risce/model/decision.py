"""The receiver's answer to a frame. It reaches the surface's side as a `pattern` message."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.model.channels import BAND, of_band
from risce.settings.document import Settings


@dataclass(frozen=True, eq=False)
class Decision:
    """A pattern for the hold slots, and the channel that is expected under it."""

    coefficients: Array
    pattern: int = 0
    """Counts up from 1; 0 is the reference pattern."""
    frame: int = -1
    """The frame whose estimate it came from."""
    answers: int = -1
    """The latest frame, as the surface counts, that the receiver has dealt with."""
    short: bool = False
    """The next frames may train with `training.tracking_patterns`."""
    band: Array | None = None
    """(F, K, M): the channel at each subcarrier."""
    noise_var: float = 0.0
    """Per sample."""
    arrived: float = 0.0
    """time.monotonic() when that frame's last sample came in."""
    powers: Array | None = None
    """(M,): each user's share of the power, and 0 if it is not served. None is the precoder's own scaling."""
    error_var: float = 0.0
    """The variance of the error in one entry of `band`."""

    def to_pdu(self) -> tuple[dict[str, Any], Array]:
        meta = {name: value for name, value in vars(self).items() if name != "coefficients" and value is not None}
        if (band := meta.pop("band", None)) is not None:
            meta |= of_band("channel", band)
        return meta, self.coefficients


def checked_powers(value: Any, users: int) -> Array | None:
    """The powers in a message or a tag, as shares that sum to 1."""
    if value is None:
        return None
    try:
        powers = np.asarray_chkfinite(value, float).reshape(users)
    except (TypeError, ValueError):
        powers = np.zeros(users)
    if powers.min() < 0 or not powers.any():
        raise RisceError(
            f"powers must be {users} shares, none negative and not all zero; correct them or leave them out"
        )
    relative = powers / powers.max()  # Their own sum could overflow.
    return relative / relative.sum()


def decision_from_pdu(pdu: Any, settings: Settings) -> Decision:
    """Read a pattern message. Only its coefficients are required, so that any PDU can set the surface."""
    elements = settings.surface.elements
    try:
        meta, coefficients = pdu
        meta = meta or {}
        band = None
        if (channel := meta.get(BAND + "channel", meta.get("channel"))) is not None:
            band = np.asarray_chkfinite(channel, complex).reshape(-1, settings.antennas, settings.users)
            band = np.broadcast_to(band, (settings.subcarriers, *band.shape[1:]))
        return Decision(
            coefficients=np.asarray_chkfinite(coefficients, complex).reshape(elements),
            pattern=int(meta.get("pattern", -1)),
            frame=int(meta.get("frame", -1)),
            answers=int(meta.get("answers", -1)),
            short=bool(meta.get("short") and settings.training.tracking_patterns),
            band=band,
            noise_var=float(meta.get("noise_var", 0.0)),
            arrived=float(meta.get("arrived", 0.0)),
            powers=checked_powers(meta.get("powers"), settings.users),
            error_var=float(meta.get("error_var", 0.0)),
        )
    except RisceError:
        raise
    except (TypeError, ValueError, AttributeError, OverflowError):
        raise RisceError(
            f"a pattern message must be a PDU of {elements} finite complex coefficients; give every block the same link"
        ) from None

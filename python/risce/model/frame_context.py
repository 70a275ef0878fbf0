"""What the surface's side knows about a frame. It reaches the receiver as the value of a `risce_frame` tag."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.model.channels import BAND, PATHS, Channels, band_arrays, band_from_arrays
from risce.model.decision import checked_powers
from risce.settings.document import Settings


@dataclass(frozen=True, eq=False)
class FrameContext:
    """The pattern that a frame holds and, in a simulation, the truth."""

    frame: int
    """As the surface counts."""
    pattern: int = 0
    """The number of the pattern in the hold slots; 0 is the reference pattern."""
    coefficients: Array | None = None
    lock_step: bool = False
    """The surface waits for an answer to this frame."""
    truth: Channels | None = None
    """At each of the link's subcarriers."""
    noise_var: float = np.nan
    """The true one, per sample."""
    powers: Array | None = None
    """The users' shares of the power under this pattern, as in `Decision`."""

    def to_tag(self) -> dict[str, Any]:
        tag: dict[str, Any] = {"frame": self.frame, "pattern": self.pattern, "lock_step": self.lock_step}
        if self.coefficients is not None:
            tag["coefficients"] = self.coefficients
        if self.powers is not None:
            tag["powers"] = self.powers
        if self.truth is not None:
            tag |= band_arrays(self.truth)
            tag["noise_var"] = self.noise_var
        return tag


def context_from_tag(tag: Any, settings: Settings, earlier: FrameContext | None = None) -> FrameContext | None:
    """The context in a tag's value; None if it is not one, or is another link's.

    A truth that is still that of the `earlier` context stays the same object, with its cascade.
    """
    try:
        coefficients = None
        if "coefficients" in tag:
            coefficients = np.asarray_chkfinite(tag["coefficients"], complex).reshape(settings.surface.elements)
        return FrameContext(
            frame=int(tag["frame"]),
            pattern=int(tag.get("pattern", 0)),
            coefficients=coefficients,
            lock_step=bool(tag.get("lock_step")),
            truth=_truth(tag, settings, earlier.truth if earlier else None),
            noise_var=float(tag.get("noise_var", np.nan)),
            powers=checked_powers(tag.get("powers"), settings.users),
        )
    except (TypeError, ValueError, KeyError, IndexError, OverflowError, AttributeError):
        return None


def _truth(tag: Any, settings: Settings, earlier: Channels | None) -> Channels | None:
    if "ris_to_bs" not in tag:
        return None
    prefix = BAND if settings.subcarriers > 1 else ""
    is_unchanged = earlier and all(np.array_equal(getattr(earlier, name).ravel(), tag[prefix + name]) for name in PATHS)
    return earlier if is_unchanged else band_from_arrays(tag, settings)

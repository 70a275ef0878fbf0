"""What the surface's side knows about a frame, where that reaches the receiver as a tag."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.simulation.channel_model import Channels


@dataclass(frozen=True, eq=False)
class FrameContext:
    frame: int
    """As the surface counts."""
    pattern: int = 0
    """The number of the pattern in the hold slots; 0 is the reference pattern."""
    coefficients: Array | None = None
    lock_step: bool = False
    """The surface waits for an answer to this frame."""
    truth: Channels | None = None
    noise_var: float = np.nan
    """The true one, per sample."""

    def to_tag(self) -> dict[str, Any]:
        tag = {"frame": self.frame, "pattern": self.pattern, "lock_step": self.lock_step}
        arrays = {} if self.coefficients is None else {"coefficients": self.coefficients}
        if self.truth is None:
            return tag | arrays
        truth = {
            "ris_to_bs": self.truth.ris_to_bs,
            "users_to_ris": self.truth.users_to_ris,
            "direct": self.truth.direct,
        }
        return tag | arrays | truth | {"noise_var": self.noise_var}


def context_from_tag(tag: Any, link: Link) -> FrameContext | None:
    """The context in a tag's value; None if it is not one, or is another link's."""
    antennas = link.antennas
    users = link.users
    elements = link.elements
    try:
        truth = None
        if "ris_to_bs" in tag:
            shapes = {"ris_to_bs": (antennas, elements), "users_to_ris": (elements, users), "direct": (antennas, users)}
            truth = Channels(*(_finite(tag[name], shape) for name, shape in shapes.items()))
        coefficients = _finite(tag["coefficients"], (elements,)) if "coefficients" in tag else None
        numbers = int(tag["frame"]), int(tag.get("pattern", 0))
        return FrameContext(
            *numbers, coefficients, bool(tag.get("lock_step")), truth, float(tag.get("noise_var", np.nan))
        )
    except (TypeError, ValueError, KeyError, IndexError, OverflowError, AttributeError):
        return None


def _finite(values: Any, shape: tuple[int, ...]) -> Array:
    return np.asarray_chkfinite(values, complex).reshape(shape)

"""From an estimate to the surface's next pattern."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.beamforming.phases import optimize_phases
from risce.link import Link
from risce.simulation.channel_model import Channels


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
    channel: Array | None = None
    noise_var: float = 0.0
    arrived: float = 0.0

    def to_pdu(self) -> tuple[dict[str, Any], Array]:
        meta = {name: value for name, value in vars(self).items() if name != "coefficients" and value is not None}
        return meta, self.coefficients


def decision_from_pdu(pdu: Any, link: Link) -> Decision:
    """Read a pattern message. Only its coefficients are required, so that any PDU can set the surface."""
    try:
        meta, coefficients = pdu
        meta = meta or {}
        channel = meta.get("channel")
        return Decision(
            coefficients=np.asarray_chkfinite(coefficients, complex).reshape(link.elements),
            pattern=int(meta.get("pattern", -1)),
            frame=int(meta.get("frame", -1)),
            answers=int(meta.get("answers", -1)),
            short=bool(meta.get("short")) and len(link.layouts) > 1,
            channel=None
            if channel is None
            else np.asarray_chkfinite(channel, complex).reshape(link.antennas, link.users),
            noise_var=float(meta.get("noise_var", 0.0)),
            arrived=float(meta.get("arrived", 0.0)),
        )
    except (TypeError, ValueError, AttributeError, OverflowError):
        raise RisceError(
            f"a pattern message must be a PDU of {link.elements} finite complex coefficients; "
            "give every block the same link"
        ) from None


class Steering:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.objective: str = link.settings.beamforming.objective
        self.precoder: str = link.settings.beamforming.precoder
        self.decision = Decision(link.layouts[0].reference)
        self._aim: tuple[str, str] | None = None

    def decide(self, estimate: Any, answers: int) -> Decision:
        """Answer an estimate's record. One that is not good leaves the pattern as it is."""
        short = self.decision.short if estimate["drop"] else bool(estimate["train_short"])
        self.decision = replace(self.decision, answers=answers, short=short)
        if estimate["good"]:
            noise_var = float(estimate["noise_var"]) * self._link.settings.pilot_length
            aim = self.objective, self.precoder
            start = self.decision.coefficients if aim == self._aim else None
            channels = Channels(estimate["ris_to_bs"], estimate["users_to_ris"], estimate["direct"])
            pattern = best_pattern(self._link, channels, noise_var, *aim, start)
            self._aim = aim
            self.decision = replace(
                self.decision,
                coefficients=pattern,
                pattern=self.decision.pattern + 1,
                frame=int(estimate["frame"]),
                channel=channels.under(pattern),
                noise_var=noise_var,
                arrived=float(estimate["arrived"]),
            )
        return self.decision


def best_pattern(
    link: Link, channels: Channels, noise_var: float, objective: str, precoder: str, start: Array | None
) -> Array:
    options: dict[str, Any] = {"direct": channels.direct, "states": link.states, "precoder": precoder, "start": start}
    return optimize_phases(channels.ris_to_bs, channels.users_to_ris, noise_var, objective, **options)

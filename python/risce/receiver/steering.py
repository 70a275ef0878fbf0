"""From an estimate to the surface's next pattern."""

from dataclasses import replace
from typing import Any, NamedTuple

from risce._arrays import Array
from risce.beamforming.phases import optimize_phases
from risce.link import Link
from risce.model.channels import Channels, channels_in
from risce.model.decision import Decision


class Aim(NamedTuple):
    """What the search for a pattern tries to raise."""

    objective: str
    precoder: str


def link_aim(link: Link) -> Aim:
    return Aim(link.settings.beamforming.objective, link.settings.beamforming.precoder)


class Steering:
    """Answers each estimate. The search starts from the last pattern, unless `aim` has changed since."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.aim = link_aim(link)
        self.decision = Decision(link.layouts[0].reference)
        self._last_aim: Aim | None = None

    def decide(self, estimate: Any, answers: int) -> Decision:
        """Answer an estimate's record. One that is not good leaves the pattern as it is."""
        measured = estimate["measured"]
        short = self.decision.short if measured["drop"] else bool(estimate["fit"]["train_short"])
        if not estimate["fit"]["good"]:
            self.decision = replace(self.decision, answers=answers, short=short)
            return self.decision
        aim = self.aim
        start = self.decision.coefficients if aim == self._last_aim else None
        noise_var = float(measured["noise_var"]) * self._link.settings.despreading_gain
        channels = channels_in(estimate)
        pattern = best_pattern(self._link, channels, noise_var, aim, start)
        self._last_aim = aim
        self.decision = Decision(
            coefficients=pattern,
            pattern=self.decision.pattern + 1,
            frame=int(measured["frame"]),
            answers=answers,
            short=short,
            band=channels.under(pattern),
            noise_var=noise_var,
            arrived=float(measured["arrived"]),
        )
        return self.decision


def best_pattern(link: Link, channels: Channels, noise_var: float, aim: Aim, start: Array | None) -> Array:
    return optimize_phases(
        channels.ris_to_bs,
        channels.users_to_ris,
        noise_var,
        aim.objective,
        direct=channels.direct,
        states=link.states,
        precoder=aim.precoder,
        start=start,
    )

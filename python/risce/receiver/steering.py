"""From an estimate to the surface's next pattern."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from risce._arrays import Array
from risce.beamforming.estimate_error import error_variance, pattern_error_variance
from risce.beamforming.phases import optimize_phases
from risce.beamforming.scheduler import Scheduler
from risce.beamforming.subcarriers import checked_paths
from risce.link import Link
from risce.model.channels import Channels, channels_in
from risce.model.decision import Decision
from risce.settings.receiver import SCHEDULING_OBJECTIVES


class Aim(NamedTuple):
    """What the search for a pattern tries to raise."""

    objective: str
    precoder: str


def link_aim(link: Link) -> Aim:
    return Aim(link.settings.beamforming.objective, link.settings.beamforming.precoder)


class Chooser:
    """Follows one aim from estimate to estimate. Each search starts from the last."""

    def __init__(self, link: Link, aim: Aim) -> None:
        self._link = link
        self.aim = aim
        self.start: Array | None = None
        """Where the next search for "rate" or "gain" begins."""
        self._scheduler = Scheduler(fair=aim.objective == "fair", states=link.states, precoder=aim.precoder)

    def choose(
        self, channels: Channels, noise_var: float, nmse: float, waiting: Array | None = None
    ) -> tuple[Array, Array | None]:
        """The pattern, and the powers as `Decision` has them, for a band whose estimate has the error `nmse`."""
        if self.aim.objective not in SCHEDULING_OBJECTIVES:
            self.start = best_pattern(self._link, channels, noise_var, self.aim, self.start)
            return self.start, None
        paths = checked_paths(channels.ris_to_bs, channels.users_to_ris, channels.direct)
        error_var = float(error_variance(channels, nmse, self._link.layouts[0].reference))
        choice = self._scheduler.choose(paths, noise_var, error_var, waiting)
        return choice.pattern, choice.powers


class Steering:
    """Answers each estimate. The search starts from the last pattern, unless `aim` has changed since."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.aim = link_aim(link)
        self.decision = Decision(link.layouts[0].reference)
        self.waiting: Array = np.ones(link.users, bool)
        """The users who have data. The objectives that schedule serve only those, or all if none has."""
        self._chooser = Chooser(link, self.aim)

    def decide(self, estimate: Any, answers: int) -> Decision:
        """Answer an estimate's record. One that is not good leaves the pattern as it is."""
        measured = estimate["measured"]
        short = self.decision.short if measured["drop"] else bool(estimate["fit"]["train_short"])
        if not estimate["fit"]["good"]:
            self.decision = replace(self.decision, answers=answers, short=short)
            return self.decision
        noise_var = float(measured["noise_var"]) * self._link.settings.despreading_gain
        channels = channels_in(estimate)
        nmse = float(estimate["fit"]["predicted_nmse"])
        if self._chooser.aim != self.aim:
            self._chooser = Chooser(self._link, self.aim)
        pattern, powers = self._chooser.choose(channels, noise_var, nmse, self.waiting)
        band = channels.under(pattern)
        self.decision = Decision(
            coefficients=pattern,
            pattern=self.decision.pattern + 1,
            frame=int(measured["frame"]),
            answers=answers,
            short=short,
            band=band,
            noise_var=noise_var,
            arrived=float(measured["arrived"]),
            powers=powers,
            error_var=float(pattern_error_variance(channels, nmse, pattern, band)),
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

"""A grid of links, checked before any of it runs."""

import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from risce._errors import RisceError
from risce.link import Link
from risce.receiver.link_estimator import link_estimator
from risce.studies.axes import MAX_POINTS, Axis, value_text
from risce.studies.journal import LINK
from risce.studies.link_trials import LinkTrials

# Every trial's results stay in memory until the sweep ends.
_MAX_TRIALS = 2_000_000


@dataclass(frozen=True)
class Point:
    """One combination of the varied values, and the trials to run there."""

    values: tuple[Any, ...]
    """One for each axis."""
    job: LinkTrials
    refused: dict[str, str]
    """The methods that cannot run here, each with the reason."""


class Sweep:
    """Every combination of the values of `axes`. `methods` and `precoders` of None mean each link's own."""

    def __init__(
        self,
        link: Link,
        axes: Sequence[Axis],
        methods: Sequence[str] | None,
        precoders: Sequence[str] | None,
        trials: int,
    ) -> None:
        self.link = link
        self.axes = axes
        self.methods = methods
        self.precoders = precoders
        self.trials = trials
        self._check_axes()
        self.points = [self._point(values) for values in itertools.product(*(axis.values for axis in axes))]
        if not any(point.job.methods for point in self.points):
            raise RisceError(next(iter(self.points[-1].refused.values())))
        self._inputs = [self._digest(point) for point in self.points]
        for index, axis in enumerate(axes):
            if len(axis.values) > 1 and not self._has_effect(index):
                raise RisceError(
                    f"these values of {axis.key} all give the same frames and rates on this link; vary another "
                    "key, or set the one that it depends on"
                )

    def description(self) -> dict[str, Any]:
        """What must be unchanged for an interrupted sweep to resume."""
        files = {point.job.link.settings.simulation.channel for point in self.points} - {"rayleigh", "rician"}
        file_hashes = [hashlib.sha256(Path(file).read_bytes()).hexdigest() for file in sorted(files)]
        patterns = hashlib.sha256()
        for point in self.points:
            patterns.update(point.job.link.phi.tobytes())
        return {
            LINK: self.link.to_dict(),
            "--vary": [[axis.key, *map(value_text, axis.values)] for axis in self.axes],
            "--estimators": self.methods,
            "--precoders": self.precoders,
            "--trials": self.trials,
            "the channels or patterns": [*file_hashes, patterns.hexdigest()],
        }

    def place(self, values: Sequence[Any]) -> str:
        return ", ".join(f"{axis.key} = {value_text(value)}" for axis, value in zip(self.axes, values, strict=True))

    def _check_axes(self) -> None:
        keys = [axis.key for axis in self.axes]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise RisceError(f"--vary has {twice[0]} twice; list all its values in one")
        for key, flag, given in (
            ("estimator.method", "--estimators", self.methods),
            ("beamforming.precoder", "--precoders", self.precoders),
        ):
            if key in keys and given is not None:
                raise RisceError(f"{flag} overrides {key}; use one of the two")
        points = math.prod(len(axis.values) for axis in self.axes)
        if points > MAX_POINTS or points * self.trials > _MAX_TRIALS:
            raise RisceError(
                f"{points} points of {self.trials} trials are above the limit of {MAX_POINTS} points and "
                f"{_MAX_TRIALS} trials in all; split the sweep"
            )

    def _point(self, values: tuple[Any, ...]) -> Point:
        try:
            link = self.link.replace({axis.key: value for axis, value in zip(self.axes, values, strict=True)})
        except RisceError as error:
            raise RisceError(f"at {self.place(values)}: {error}") from None
        methods = self.methods or [link.settings.estimator.method]
        refused = {}
        for method in methods:
            try:
                link_estimator(link, method)
            except RisceError as error:
                refused[method] = str(error)
        precoders = [link.settings.beamforming.precoder] if self.precoders is None else self.precoders
        usable = tuple(method for method in methods if method not in refused)
        return Point(values, LinkTrials(link, usable, tuple(precoders)), refused)

    def _digest(self, point: Point) -> bytes:
        """A hash of all that goes into a point's first trial."""
        job = point.job
        settings = job.link.settings
        try:
            truth, z, noise_var = job.draw(0)
        except RisceError as error:
            raise RisceError(f"at {self.place(point.values)}: {error}") from None
        estimation = settings.estimator.stopping, settings.training.direct_path, settings.training.partition
        beamforming = (settings.beamforming.objective, job.link.states) if job.precoders else None
        choices = job.methods, job.precoders, settings.surface.shape, estimation, beamforming, noise_var
        return hashlib.sha256(truth.cascade.tobytes() + z.tobytes() + repr(choices).encode()).digest()

    def _has_effect(self, axis: int) -> bool:
        along_axis = defaultdict(set)
        for point, inputs in zip(self.points, self._inputs, strict=True):
            other_values = point.values[:axis] + point.values[axis + 1 :]
            along_axis[repr(other_values)].add(inputs)
        return any(len(inputs) > 1 for inputs in along_axis.values())

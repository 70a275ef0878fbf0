"""Where a real surface and its channels depart from the paper's model."""

import numpy as np

from risce._arrays import Array
from risce.model.channels import Channels
from risce.simulation.impairments.base import Impairment, Scene
from risce.simulation.snapshot import dead_share


class SurfaceClock(Impairment):
    """The surface times its slots by an oscillator of its own, which the users' tones do not follow."""

    keys = ("surface_clock_ppm",)

    def slot_stretch(self) -> float:
        return 1 + self.faults.surface_clock_ppm * 1e-6


class Coupling(Impairment):
    """Each element is lit by the users, and by what the other elements reflect:

        reflected = diag(phi) (users_to_ris + mutual @ reflected)       (N, M)
        mutual[i, j] = coupling exp(-2 pi j spacing d) / d              (N, N), for elements d grid steps apart

    The uplink is then no longer linear in the pattern, and no cascade describes it.
    """

    keys = ("coupling",)

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene, rng)
        settings = self.link.settings
        rows, columns = np.indices(settings.surface.shape).reshape(2, -1)
        steps = np.hypot(np.subtract.outer(rows, rows), np.subtract.outer(columns, columns))
        phases = np.exp(-2j * np.pi * settings.simulation.spacing * steps)
        np.fill_diagonal(steps, np.inf)  # no element lights itself
        self._mutual = self.faults.coupling * phases / steps
        if settings.surface.dead:
            # The channel model counts a dead element as direct path, so its pattern must not reach the others.
            self._mutual *= 1 - dead_share(self.link)

    def at_surface(self, uplinks: Array, channels: Channels, patterns: Array) -> None:
        identity = np.eye(self.link.elements)
        # One pattern at a time, since a frame's matrices together would take gigabytes.
        for uplink, pattern in zip(uplinks, patterns[:, :, None], strict=True):
            uncoupled = pattern * channels.users_to_ris
            # All frequencies share the system, so they stand side by side with the users.
            by_element = uncoupled.swapaxes(0, -2)
            solved = np.linalg.solve(identity - pattern * self._mutual, by_element.reshape(len(identity), -1))
            reflected = solved.reshape(by_element.shape).swapaxes(0, -2)
            uplink += channels.ris_to_bs @ (reflected - uncoupled)


class FadingWithinFrame(Impairment):
    """The channels do not wait for the end of a frame, but move on with every slot."""

    keys = ("fade_within_frame",)

    def fades_at_switches(self) -> bool:
        return True

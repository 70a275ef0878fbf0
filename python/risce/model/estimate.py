"""What an estimator returns."""

from dataclasses import dataclass, field
from typing import Any

from risce.model.channels import Channels

# An estimate whose error is expected above -6 dB says little about the channel.
RELIABLE_NMSE = 0.25


@dataclass(slots=True, eq=False)
class Estimate(Channels):
    """The channels as one frame shows them, and how far they can be trusted."""

    noise_var: float
    """Of one entry of z."""
    predicted_nmse: float
    """The cascade's expected error, as a linear ratio."""
    iterations: int
    converged: bool
    method: str
    _coupling: Any = field(default=None, repr=False, kw_only=True)

    @property
    def reliable(self) -> bool:
        """False when the data cannot support this estimate."""
        return self.converged and self.predicted_nmse < RELIABLE_NMSE

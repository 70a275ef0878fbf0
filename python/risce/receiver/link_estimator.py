"""The estimator that a link describes."""

from risce._errors import RisceError
from risce.estimation.base import Estimator
from risce.estimation.methods import make_estimator
from risce.link import Link
from risce.waveform.schedules import schedule_kind


def link_estimator(link: Link, method: str | None = None) -> Estimator:
    """Prepare `method`, or else the link's own, for the link's full training."""
    settings = link.settings
    try:
        return make_estimator(
            link.schedule,
            link.antennas,
            link.users,
            method or settings.estimator.method,
            direct_path=settings.training.direct_path,
            surface_shape=settings.surface.shape,
            stopping=settings.estimator.stopping,
            partition=settings.training.partition,
        )
    except RisceError as error:
        if schedule_kind(settings) == "dft" and link.states is not None:
            raise RisceError(f'training.schedule = "dft" on so few states: {error}, or set it to "auto"') from None
        raise RisceError(f"training.patterns and training.schedule: {error}") from None

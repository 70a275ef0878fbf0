"""What has become of each user's packets, from the users' reports."""

import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError

SHOWN_POINTS = 256
"""Of a burst's constellation, in a report."""
# The current goodput is taken over this many reports, which spans several turns of a fair scheduler.
_RECENT_REPORTS = 32
# A user that hears nothing cannot count its losses. A packet that it has not mentioned this long after is lost.
_OVERDUE_SECONDS = 3.0


class UserReport(NamedTuple):
    """A user's totals, and its latest burst if it has had one since the last report."""

    user: int
    seconds: float
    """By the user's own count of samples, so the time of the uplink and of every header is in it."""
    delivered: int
    delivered_bytes: int
    lost: int
    sinr_db: float = np.nan
    predicted_sinr_db: float = np.nan
    frequency_offset_hz: float = np.nan
    scheme: str = ""


def report_from_pdu(pdu: Any, users: int) -> tuple[UserReport, Array]:
    """A report, and the points of its constellation."""
    try:
        meta, points = pdu
        report = UserReport(**{name: kind(meta[name]) for name, kind in UserReport.__annotations__.items()})
        if 0 <= report.user < users:
            return report, np.asarray_chkfinite(points, np.complex64)
    except (TypeError, ValueError, KeyError, OverflowError):
        pass
    raise RisceError("feedback must come from the `report` port of a modem receiver; give both ends the same link")


class Deliveries:
    """Each user's goodput and losses. Whatever a user has not reported is unknown, and shown as NaN."""

    def __init__(self, users: int) -> None:
        self._reports: list[deque[UserReport]] = [deque(maxlen=_RECENT_REPORTS) for _ in range(users)]
        self._latest = [UserReport(user, 0, 0, 0, 0) for user in range(users)]
        self._finished: deque[tuple[float, Array]] = deque()
        self._overdue: Array = np.zeros(users, int)
        self.points = np.zeros((users, SHOWN_POINTS), np.complex64)

    @property
    def has_reports(self) -> bool:
        return any(self._reports)

    def add(self, report: UserReport, points: Array) -> None:
        reports = self._reports[report.user]
        if not reports or report.seconds < reports[-1].seconds:  # The user has only just started.
            reports.clear()
            reports.append(UserReport(report.user, 0, 0, 0, 0))
        reports.append(report)
        self._latest[report.user] = report
        self.points[report.user] = np.resize(points, SHOWN_POINTS)

    def note_finished(self, counts: Array) -> None:
        """The packets (M,) that the base station has sent or refused so far."""
        now = time.monotonic()
        self._finished.append((now, counts))
        while self._finished[0][0] < now - _OVERDUE_SECONDS:
            _, self._overdue = self._finished.popleft()

    def is_settled(self, user: int, finished: int) -> bool:
        """Whether the user has accounted for `finished` packets, or else never reports."""
        reports = self._reports[user]
        return not reports or reports[-1].delivered + reports[-1].lost >= finished

    def figures(self) -> dict[str, Any]:
        """One value for each user under each name."""
        rows = [self._figures_of(user) for user in range(len(self._reports))]
        figures: dict[str, Any] = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
        return figures | {"scheme": [report.scheme for report in self._latest]}

    def _figures_of(self, user: int) -> dict[str, float]:
        last = self._latest[user]
        first = (self._reports[user] or [last])[0]
        lost = max(last.lost, self._overdue[user] - last.delivered) if last.seconds else np.nan
        return {
            "sinr_db": last.sinr_db,
            "computed_sinr_db": last.predicted_sinr_db,
            "goodput_kbps": _kilobits(last.delivered_bytes - first.delivered_bytes, last.seconds - first.seconds),
            "mean_goodput_kbps": _kilobits(last.delivered_bytes, last.seconds),
            "packet_loss_percent": 100 * lost / max(last.delivered + lost, 1),
            "delivered": last.delivered,
            "lost": lost,
        }


def _kilobits(size: int, seconds: float) -> float:
    return 8e-3 * size / seconds if seconds else np.nan

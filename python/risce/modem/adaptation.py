"""What the users' reports teach the base station about its predictions."""

import numpy as np

from risce._arrays import Array
from risce.modem.deliveries import UserReport

# A user's measurement that is worse than predicted counts quickly, and a better one slowly.
_FALLING_SHARE = 0.5
_RISING_SHARE = 0.1
# A measurement is good to a quarter of a dB, so a fall of this much counts in full.
_PLAIN_FALL_DB = 3.0
# A burst with losses adds this much margin, and so many packets delivered take it away again.
_STEP_DB = 0.5
_PACKETS_A_STEP = 200
# More would only keep a link slow for long after an outage.
_MOST_MARGIN_DB = 10.0


class Adaptation:
    """The SINR that a user measures corrects the mean. Its losses add a margin for an SINR that jumps about."""

    def __init__(self, users: int) -> None:
        self._bias_db = np.zeros(users)
        self._margin_db = np.zeros(users)
        self._delivered = np.zeros(users, int)
        self._lost = np.zeros(users, int)

    @property
    def corrections_db(self) -> Array:
        return self._bias_db - self._margin_db

    def learn(self, report: UserReport, refused: int) -> None:
        """`refused` packets found the user's queue full, and so say nothing of the channel."""
        user = report.user
        change = report.sinr_db - report.predicted_sinr_db - self._bias_db[user]
        if change < -_PLAIN_FALL_DB:
            self._bias_db[user] += change
        elif np.isfinite(change):
            self._bias_db[user] += change * (_FALLING_SHARE if change < 0 else _RISING_SHARE)
        lost = report.lost - refused
        steps_up = 1 if lost > self._lost[user] else 0
        steps_down = max(report.delivered - self._delivered[user], 0) / _PACKETS_A_STEP
        steps = steps_up - steps_down
        self._margin_db[user] = np.clip(self._margin_db[user] + _STEP_DB * steps, 0, _MOST_MARGIN_DB)
        self._delivered[user] = report.delivered
        self._lost[user] = max(lost, self._lost[user])

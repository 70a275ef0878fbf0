"""The kernel that takes the users' samples through a channel which switches."""

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled

# A switch that falls on a sample counts for it, whatever rounding has done to the switch's time.
ROUNDING = 1e-6


@compiled
def mix(sent: Array, time: int, channels: Array, switches: Array, settling: int, noise: Array) -> Array:
    """The samples (K, n) that `sent` (M, n) and `noise` (n, K) give from `time` on.

    `channels` is (S + 1, K, M). Row s + 1 comes into force at `switches[s]`, and fades in over `settling` samples.
    """
    users, count = sent.shape
    antennas = channels.shape[1]
    received = np.empty((antennas, count), np.complex64)
    row = 0
    for index in range(count):
        while row < len(switches) and switches[row] <= time + index + ROUNDING:
            row += 1
        unsettled = np.float32(0)
        if settling and row:
            unsettled = np.float32(max(1 - (time + index - switches[row - 1] + 0.5) / settling, 0))
        for antenna in range(antennas):
            total = noise[index, antenna]
            for user in range(users):
                gain = channels[row, antenna, user]
                if unsettled:
                    gain += unsettled * (channels[row - 1, antenna, user] - gain)
                total += gain * sent[user, index]
            received[antenna, index] = total
    return received

"""The kernels that take the users' samples through a channel which switches."""

import math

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
    first = 0
    row = 0
    while first < count:
        while row < len(switches) and switches[row] <= time + first + ROUNDING:
            row += 1
        unsettled = np.float32(0)
        if settling and row:
            unsettled = np.float32(max(1 - (time + first - switches[row - 1] + 0.5) / settling, 0))
        # The samples up to `end` share one channel, so the loops over them vectorise.
        end = first + 1
        if not unsettled:
            end = count if row == len(switches) else min(max(math.ceil(switches[row] - time - ROUNDING), end), count)
        for antenna in range(antennas):
            for index in range(np.uint64(first), np.uint64(end)):
                received[antenna, index] = noise[index, antenna]
            for user in range(users):
                gain = channels[row, antenna, user]
                if unsettled:
                    gain += unsettled * (channels[row - 1, antenna, user] - gain)
                for index in range(np.uint64(first), np.uint64(end)):
                    received[antenna, index] += gain * sent[user, index]
        first = end
    return received


@compiled
def mix_filtered(
    sent: Array, time: int, filters: Array, lags: Array, switches: Array, settling: int, noise: Array
) -> Array:
    """As `mix`, through FIR filters (S + 1, G, K, taps * M). Part g of a row arrives `lags[g]` after its switch.

    `sent` is (2, n + taps - 1, M): the real and the imaginary parts.
    """
    count, antennas = noise.shape
    width = filters.shape[3]
    users = sent.shape[2]
    side_by_side = sent.reshape(2, -1)
    received = np.empty((antennas, count), np.complex64)
    rows = np.zeros(len(lags), np.int64)
    unsettled = np.zeros(len(lags), np.float32)
    in_force = np.empty((2, antennas, width), np.float32)
    for index in range(count):
        has_changed = _follow_switches(time + index, lags, switches, settling, rows, unsettled)
        if has_changed or index == 0:
            _add_up(filters, rows, unsettled, in_force)
        sent_real = side_by_side[0, index * users :]
        sent_imag = side_by_side[1, index * users :]
        for antenna in range(antennas):
            real = np.float32(0)
            imag = np.float32(0)
            for tap in range(width):
                real += in_force[0, antenna, tap] * sent_real[tap] - in_force[1, antenna, tap] * sent_imag[tap]
                imag += in_force[0, antenna, tap] * sent_imag[tap] + in_force[1, antenna, tap] * sent_real[tap]
            received[antenna, index] = noise[index, antenna] + complex(real, imag)
    return received


@compiled
def _follow_switches(time: int, lags: Array, switches: Array, settling: int, rows: Array, unsettled: Array) -> bool:
    """Move each part's row, and the share of the row before, on to `time`. Returns whether any has changed."""
    has_changed = False
    for part in range(len(lags)):
        left_surface = time - lags[part]
        while rows[part] < len(switches) and switches[rows[part]] <= left_surface + ROUNDING:
            rows[part] += 1
            has_changed = True
        if settling and rows[part]:
            share = np.float32(max(1 - (left_surface - switches[rows[part] - 1] + 0.5) / settling, 0))
            has_changed |= share != unsettled[part]
            unsettled[part] = share
    return has_changed


@compiled
def _add_up(filters: Array, rows: Array, unsettled: Array, in_force: Array) -> None:
    """Fill `in_force` (2, K, taps * M) with the real and imaginary parts of the filter that the parts make."""
    in_force[:] = 0
    for part in range(len(rows)):
        _add(filters[rows[part], part], np.float32(1) - unsettled[part], in_force)
        if unsettled[part]:
            _add(filters[rows[part] - 1, part], unsettled[part], in_force)


@compiled
def _add(taps: Array, share: float, in_force: Array) -> None:
    for antenna in range(taps.shape[0]):
        for tap in range(taps.shape[1]):
            in_force[0, antenna, tap] += share * taps[antenna, tap].real
            in_force[1, antenna, tap] += share * taps[antenna, tap].imag

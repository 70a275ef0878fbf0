"""The kernel that reads the users' streams between their samples."""

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled


@compiled
def resample(samples: Array, delays: Array, filters: Array, out: Array) -> None:
    """Fill `out` (M, n) with the last n of `samples` (M, ...), each late by its one of `delays` (M, n).

    Row r of `filters` (R + 1, taps) delays by r / R of a sample more than row 0, whose own delay comes on top.
    """
    steps = len(filters) - 1
    taps = filters.shape[1]
    users, count = out.shape
    for user in range(users):
        for index in range(count):
            whole = int(delays[user, index])
            place = (delays[user, index] - whole) * steps
            row = int(place)
            share = np.float32(place - row)
            end = samples.shape[1] - count + index + 1 - whole
            window = samples[user, end - taps : end]
            real = np.float32(0)
            imag = np.float32(0)
            for tap in range(taps):
                weight = filters[row, tap] + share * (filters[row + 1, tap] - filters[row, tap])
                real += weight * window[tap].real
                imag += weight * window[tap].imag
            out[user, index] = complex(real, imag)

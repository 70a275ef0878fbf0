"""Means over trials, with their 95 % confidence intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from risce._arrays import TINY, Array, decibels

# A 95 % interval leaves out 2.5 % at each end.
_UPPER_QUANTILE = 0.975


class Interval(NamedTuple):
    """A mean, and the two ends of its confidence interval."""

    mean: Array
    low: Array
    high: Array


def mean_interval(samples: Array) -> Interval:
    """Student's interval for the mean along the first axis, which needs two trials or more."""
    trials = len(samples)
    mean = samples.mean(axis=0)
    half = stdtrit(trials - 1, _UPPER_QUANTILE) * samples.std(axis=0, ddof=1) / np.sqrt(trials)
    return Interval(mean, mean - half, mean + half)


def decibel_interval(ratios: Array) -> Interval:
    """The mean of positive ratios in dB. The interval is carried over by its slope, so it never reaches zero."""
    mean, _, high = mean_interval(ratios)
    half = 10 / np.log(10) * (high - mean) / np.maximum(mean, TINY)
    mean_db = decibels(mean)
    return Interval(mean_db, mean_db - half, mean_db + half)


def share_interval(outcomes: Array) -> Interval:
    """The share of ones, with Wilson's interval, which stays honest when every trial came out alike."""
    share = outcomes.mean(axis=0)
    weight = ndtri(_UPPER_QUANTILE) ** 2 / len(outcomes)
    centre = (share + weight / 2) / (1 + weight)
    half = np.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return Interval(share, np.clip(centre - half, 0, share), np.clip(centre + half, share, 1))

"""Means over trials, with their 95 % confidence intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from risce._arrays import Array, decibels


class Interval(NamedTuple):
    mean: Array
    low: Array
    high: Array


def mean_interval(samples: Array) -> Interval:
    """Student's interval for the mean along the first axis, which needs two trials or more."""
    trials = len(samples)
    mean = samples.mean(axis=0)
    half = stdtrit(trials - 1, 0.975) * samples.std(axis=0, ddof=1) / np.sqrt(trials)
    return Interval(mean, mean - half, mean + half)


def decibel_interval(ratios: Array) -> Interval:
    """The mean of positive ratios in dB. The interval is carried over by its slope, so it never reaches zero."""
    mean, _, high = mean_interval(ratios)
    half = 10 / np.log(10) * (high - mean) / np.maximum(mean, 1e-300)
    return Interval(decibels(mean), decibels(mean) - half, decibels(mean) + half)


def share_interval(outcomes: Array) -> Interval:
    """The share of ones, with Wilson's interval, which stays honest when every trial came out alike."""
    share = outcomes.mean(axis=0)
    weight = ndtri(0.975) ** 2 / len(outcomes)
    centre = (share + weight / 2) / (1 + weight)
    half = np.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return Interval(share, np.clip(centre - half, 0, share), np.clip(centre + half, share, 1))

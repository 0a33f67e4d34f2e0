"""Soft decisions on carriers, for any constellation."""

from typing import NamedTuple

import numpy as np

from ..recovery.arithmetic import power
from ..recovery.jit import kernel, step

_ONE = np.float32(1)


class Constellation(NamedTuple):
    """Points of about power 1. A cell that holds none of them is a stray, and counts as Gaussian."""

    points: np.ndarray  # complex64
    weights: np.ndarray  # float32: the share of the cells that hold each
    strays: float  # the share of the others


class Decisions(NamedTuple):
    """The posterior of the signal on each carrier."""

    mean: np.ndarray
    variance: np.ndarray
    stray: np.ndarray  # the probability that it is one


@step
def _decay(nats: float) -> float:
    """exp(−nats), to 1% up to 10 nats and never zero, in a form that vectorises."""
    u = min(nats * np.float32(1 / 32), np.float32(1.25))
    result = _ONE - u * (_ONE - u * (np.float32(1 / 2) - u * np.float32(1 / 6)))
    for _ in range(5):
        result *= result
    return result


@step
def _begin_as_strays(
    received: np.ndarray, gain: np.ndarray, noise: np.ndarray, share: float, space: np.ndarray
) -> None:
    """Equalise. Then sum the likelihood, and it times the step from value to point, and times that step's power."""
    real, imag, precision, stray = space[0], space[1], space[2], space[3]
    total, step_real, step_imag, squares = space[4], space[5], space[6], space[7]
    for k in range(len(received)):
        strength = power(gain[k]) + np.float32(1e-8) * noise[k]
        value = received[k] * gain[k].conjugate()
        real[k], imag[k], precision[k] = value.real / strength, value.imag / strength, strength / noise[k]
    for k in range(len(received)):
        size, shrink = real[k] * real[k] + imag[k] * imag[k], _ONE / (_ONE + precision[k])
        total[k] = stray[k] = np.float32(share) * shrink * _decay(min(size * precision[k] * shrink, np.float32(6)))
        step_real[k], step_imag[k] = -total[k] * shrink * real[k], -total[k] * shrink * imag[k]
        squares[k] = total[k] * shrink * (shrink * size + _ONE)


@step
def _add_point(point: complex, weight: float, count: int, space: np.ndarray) -> None:
    real, imag, precision = space[0], space[1], space[2]
    total, step_real, step_imag, squares = space[4], space[5], space[6], space[7]
    for k in range(count):
        across, up = point.real - real[k], point.imag - imag[k]
        distance = across * across + up * up
        likelihood = weight * _decay(distance * precision[k])
        total[k] += likelihood
        step_real[k] += likelihood * across
        step_imag[k] += likelihood * up
        squares[k] += likelihood * distance


@kernel
def _decide(
    received: np.ndarray, gain: np.ndarray, noise: np.ndarray, table: tuple, space: np.ndarray, out: tuple
) -> None:
    (points, weights, strays), (mean, variance, stray) = table, out
    _begin_as_strays(received, gain, noise, strays, space)
    for number in range(len(points)):
        _add_point(points[number], weights[number], len(received), space)
    for k in range(len(received)):
        inverse = _ONE / space[4, k]
        across, up = space[5, k] * inverse, space[6, k] * inverse
        spread = max(space[7, k] * inverse - across * across - up * up, np.float32(0))
        mean[k] = np.complex64(complex(space[0, k] + across, space[1, k] + up)) * gain[k]
        variance[k], stray[k] = spread * power(gain[k]), space[3, k] * inverse


def decide(received: np.ndarray, gain: np.ndarray, noise: np.ndarray, constellation: Constellation) -> Decisions:
    """From flat arrays of one length and precision. A carrier reads gain · point, plus noise of that variance."""
    out = Decisions(np.empty_like(received), np.empty_like(noise), np.empty_like(noise))
    _decide(received, gain, noise, tuple(constellation), np.empty((8, len(received)), np.float32), tuple(out))
    return out


@kernel
def _add_noise(decided: tuple, received: np.ndarray, noise: np.ndarray, doubt: np.ndarray, out: tuple) -> None:
    (points, spread), (mean, variance) = decided, out
    for k in range(len(received)):
        share = noise[k] / (noise[k] + doubt[k])
        misfit = received[k] - points[k]
        mean[k] = points[k] + np.complex64(complex(share * misfit.real, share * misfit.imag))
        variance[k] = (_ONE - share) * (_ONE - share) * spread[k] + share * doubt[k]


def with_noise(decided: Decisions, received: np.ndarray, noise: np.ndarray, doubt: np.ndarray) -> tuple:
    """The (mean, variance) of the signal plus its thermal `noise`, heard through interference of variance `doubt`."""
    out = np.empty_like(received), np.empty_like(noise)
    _add_noise(decided[:2], received, noise, doubt, out)
    return out

"""Independent references and small tools for the tests."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.linalg
from scipy.special import softmax

ROOT = Path(__file__).resolve().parent.parent
SWALLOWED = "learns afresh, after this error"
RECORDINGS = ROOT.parent / "shared" / "data"


def dft_matrix(n, rows):
    return scipy.linalg.dft(n, "sqrtn")[rows]


def convolution_matrix(pulse, n, decimation=1):
    return scipy.linalg.convolution_matrix(np.asarray(pulse), n)[::decimation]


def exact_posterior(matrix, y, log_prior, signal_var, noise_var):
    """(mean, probability, error variance, MAP estimate) by a sum over all supports, from the covariance of y."""
    (m, n), order = matrix.shape, 0.5 if np.isrealobj(matrix) and np.isrealobj(y) else 1
    supports, scores, means, variances = np.array(list(itertools.product([0, 1], repeat=n))), [], [], []
    for active in supports:
        spread = signal_var * active * matrix
        covariance = spread @ matrix.conj().T + np.diag(np.broadcast_to(noise_var, m))
        inverse = np.linalg.inv(covariance)
        scores.append(log_prior(active) - order * (np.vdot(y, inverse @ y).real + np.linalg.slogdet(covariance)[1]))
        means.append(spread.conj().T @ inverse @ y)
        variances.append(signal_var * active - np.sum(spread.conj() * (inverse @ spread), axis=0).real)
    weights, means = softmax(scores), np.array(means)
    mean = weights @ means
    return mean, weights @ supports, weights @ (np.abs(means - mean) ** 2 + variances), means[weights.argmax()]


def independent(sparsity):
    return lambda active: np.sum(np.log(np.where(active, sparsity, 1 - np.asarray(sparsity))))


def in_chunks(rng, samples, largest):
    """The samples, cut at random places. Some chunks are empty."""
    cuts = np.cumsum(rng.integers(0, largest, 4 * len(samples) // largest + 8))
    return np.split(samples, cuts[cuts < len(samples)])


def command(*args, **options):
    """Run the ocsparse command in a process of its own."""
    line = [sys.executable, "-m", "gnuradio.ocsparse", *map(str, args)]
    done = subprocess.run(line, capture_output=True, timeout=300, check=False, **options)
    assert SWALLOWED.encode() not in done.stderr, done.stderr.decode()
    return done


def shell(*args, env=None, cwd=None):
    """The output of a program that must succeed."""
    environment = {**os.environ, **{name: str(value) for name, value in (env or {}).items()}}
    done = subprocess.run(
        list(map(str, args)), capture_output=True, text=True, timeout=550, env=environment, cwd=cwd, check=False
    )
    assert SWALLOWED not in done.stderr, done.stderr
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def lightly_loaded_cell(rng, count, fft_len):
    """Of power 1. Every fourth symbol has reference carriers, and each subframe books 2 of 25 blocks."""
    cp_len = fft_len * 9 // 128
    booked = np.zeros((count // (14 * fft_len) + 1, 14, 25, 12))
    for subframe in booked:
        subframe[:, rng.choice(25, 2, replace=False)] = 1
    booked = booked.reshape(-1, 300)
    booked[::4, ::6] = 1
    spectra = np.zeros((len(booked), fft_len), complex)
    spectra[:, np.r_[-150:0, 1:151]] = booked * 1j ** rng.integers(4, size=booked.shape)
    waves = np.fft.ifft(spectra)
    samples = np.hstack([waves[:, -cp_len:], waves]).ravel()[:count]
    return samples / samples.std()

"""Fitting a DDLS codebook to recorded loads: the paper's Section III-C, by squared error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans, vq

from dso_sim.programs.forecast import Floats

_TRIES = 5
# A code ends where it has fallen below this share of its peak for good.
_TAIL = 0.02


@dataclass(frozen=True)
class Fit:
    codes_w: list[list[float]]
    # Of the loads, by code.
    shares: list[float]
    # The squared error, as a share of the loads' squared power.
    distortion: float


def fit_codebooks(profiles_w: Sequence[Sequence[float]], most: int) -> Iterator[Fit]:
    """Yields a codebook of each size from 1 to `most`, and stops early at one that fits exactly.

    Each grows from the one before: a badly fitted load becomes a new code, and Lloyd's algorithm then moves
    all of them. Loads and codes are [load or code, step], in W.
    """
    rng = np.random.default_rng(0)
    steps = max(map(len, profiles_w))
    loads = np.array([np.pad(profile, (0, steps - len(profile))) for profile in profiles_w], dtype=np.float64)
    codes = loads.mean(axis=0, keepdims=True)
    for _ in range(most):
        yield _round_and_score(loads, codes)
        errors = _squared_errors(loads, codes)
        if errors.sum() <= 1e-12 * (loads**2).sum():
            return
        starts = loads[rng.choice(len(loads), _TRIES, p=errors / errors.sum())]
        tries = (kmeans(loads, np.vstack([codes, start]), thresh=1e-3)[0] for start in starts)
        codes = min(tries, key=lambda codes: _squared_errors(loads, codes).sum())


def _squared_errors(loads: Floats, codes: Floats) -> Floats:
    """Returns each load's squared distance from its nearest code."""
    return np.asarray(((loads - codes[vq(loads, codes)[0]]) ** 2).sum(axis=1))


def _round_and_score(loads: Floats, codes: Floats) -> Fit:
    """Returns the fit of the codes as they are published: in whole watts, and without their faint tails."""
    codes = np.rint(codes[np.argsort(codes.sum(axis=1))])
    lengths = [np.flatnonzero(code >= _TAIL * code.max())[-1] + 1 for code in codes]
    codes *= np.arange(codes.shape[1]) < np.array(lengths)[:, None]
    shares = np.bincount(vq(loads, codes)[0], minlength=len(codes)) / len(loads)
    trimmed = [code[:length].tolist() for code, length in zip(codes, lengths, strict=True)]
    return Fit(trimmed, shares.tolist(), float(_squared_errors(loads, codes).sum() / (loads**2).sum()))

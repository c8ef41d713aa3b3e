"""Proportional odds: ``P(y <= k) = expit(threshold[k] - x beta)``."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import expit, logit

from ...._errors import BayesImputeError
from ....kernels.newton import Likelihood, Slope
from ..likelihoods import LikelihoodFamily


class ProportionalOdds(LikelihoodFamily):
    name, outcome, has_intercept = "ordinal", "ordered", False

    def likelihood(
        self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, offset: np.ndarray, levels: int
    ) -> Likelihood:
        if len(np.unique(y)) < levels:
            raise BayesImputeError(
                "A level of the outcome has no row in some group or completed data set, so its "
                "thresholds cannot be estimated. Merge it with a neighbouring level."
            )
        return _Cumulative(x, y.astype(np.intp), weights, levels)

    def ancillary(self, levels: Sequence[str]) -> list[str]:
        return [f"{low}|{high}" for low, high in pairwise(levels)]

    def predict(self, theta: np.ndarray, x: np.ndarray) -> np.ndarray:
        below = expit(theta[x.shape[1] :] - (x @ theta[: x.shape[1]])[:, None])
        return np.diff(below, axis=1, prepend=0.0, append=1.0)


class _Cumulative(Likelihood):
    def __init__(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, levels: int) -> None:
        self._y, self._weights, self._width = y, weights, x.shape[1]
        # Each row lies between two edges, which are linear in the parameters.
        thresholds = np.eye(levels + 1)[:, 1:-1]
        self._edges = [np.hstack([-x, thresholds[y + side]]) for side in (0, 1)]
        self._open = [np.where(y == 0, -np.inf, 0), np.where(y == levels - 1, np.inf, 0)]

    def start(self) -> np.ndarray:
        below = np.cumsum(np.bincount(self._y))[:-1] / len(self._y)
        return np.append(np.zeros(self._width), logit(below))

    def at(self, theta: np.ndarray) -> Slope:
        w = self._weights
        low, high = (edge @ theta + end for edge, end in zip(self._edges, self._open, strict=True))
        chance = expit(high) * expit(-low) * -np.expm1(low - high)
        scores, information = np.zeros(self._edges[0].shape), np.zeros((len(theta), len(theta)))
        for sign, edge, at in zip((-1, 1), self._edges, (low, high), strict=True):
            density = sign * expit(at) * expit(-at) / chance
            scores += edge * density[:, None]
            information += (edge.T * (w * density * np.tanh(at / 2))) @ edge
        information += (scores.T * w) @ scores
        return Slope(float(w @ np.log(chance)), w[:, None] * scores, information)

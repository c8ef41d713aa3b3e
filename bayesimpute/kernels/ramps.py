"""Curves and interactions that a regression lacks, found by score tests and forward selection.

A ramp rises from 0 to 1 between two knots of one term, and is flat outside them, so it is blind
to the term's origin, units and outliers. A learned term is a centred ramp, or the product of two:
an array of 2 factors by (term, lower knot, upper knot, centre). Term 0 marks an absent factor.
"""

import numpy as np
from scipy.special import chdtri

from .compiling import compiled

NO_TERMS = np.empty((0, 2, 4))
_KNOTS = np.array([0.5, 3, 8, 15, 23, 32, 41, 50, 59, 68, 77, 85, 92, 97, 99.5]) / 100
_ROWS_FOR_KNOTS = 2000
_MOST_CURVED, _MOST_PRODUCTS = 6, 40
# The chance that a right model gains a first term. After one, others are likely, and the k-th
# needs only half the k-th smallest p-value of chance (Foster and Stine 2004).
_FALSE_START = 0.1
_GENEROSITY = 0.5
_RUN = 8192


def false_start(chance: float, rows: int) -> float:
    """A large sample has power to spare, and a needless term costs it much time."""
    return chance * min(1.0, 3000 / rows) ** 2


def knots_of(x: np.ndarray) -> list[np.ndarray]:
    """Distinct quantiles of each term of `x`, which is terms by rows."""
    ranked = np.sort(x[:, :: -(-x.shape[1] // _ROWS_FOR_KNOTS)], axis=1)
    knots = [np.unique(row) for row in ranked[:, (_KNOTS * ranked.shape[1]).astype(int)]]
    return [
        k if len(k) > 1 else np.unique([t.min(), t.max()]) for k, t in zip(knots, x, strict=True)
    ]


def cuts_of(knots: np.ndarray) -> np.ndarray:
    """Just above each knot but the last, so that rounding never parts equal values."""
    return knots[:-1] + 1e-3 * np.diff(knots)


def binned(x: np.ndarray, knots: list[np.ndarray]) -> np.ndarray:
    codes = np.zeros(x.shape, np.uint8)
    for term, own, into in zip(x, knots, codes, strict=True):
        _bin(term, cuts_of(own), into)
    return codes


@compiled()
def _bin(term: np.ndarray, cuts: np.ndarray, into: np.ndarray) -> None:
    for k in range(len(cuts)):
        cut = cuts[k]
        for i in range(len(term)):
            into[i] += term[i] > cut


def bin_sums(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Terms by bins by outputs, for `values` of rows by outputs."""
    sums = np.zeros((len(codes), len(_KNOTS), values.shape[1]))
    _add_to_bins(codes, values, sums)
    return sums


@compiled()
def _add_to_bins(codes: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    for j in range(len(codes)):
        for i in range(len(values)):
            code = codes[j, i]
            for k in range(values.shape[1]):
                sums[j, code, k] += values[i, k]


def evaluate(x: np.ndarray, learned: np.ndarray, into: np.ndarray) -> np.ndarray:
    """Each learned term, with about the range of a standardised dummy."""
    _evaluate(x, learned.astype(x.dtype), into)
    return into


@compiled(fastmath={"contract", "nnan", "nsz"})
def _evaluate(x: np.ndarray, learned: np.ndarray, into: np.ndarray) -> None:
    zero, one = np.float32(0), np.float32(1)
    for k in range(len(learned)):
        j, a, b, c = learned[k, 0, 0], learned[k, 0, 1], learned[k, 0, 2], learned[k, 0, 3]
        m, d, e, f = learned[k, 1, 0], learned[k, 1, 1], learned[k, 1, 2], learned[k, 1, 3]
        first, second, size = np.uintp(j), np.uintp(m), np.float32(4 if m > 0 else 2)
        b, e, f = one / (b - a), one / (e - d) if m > 0 else zero, f if m > 0 else -one
        for i in range(x.shape[1]):
            u, v = (x[first, i] - a) * b, (x[second, i] - d) * e
            u, v = u if u > zero else zero, v if v > zero else zero
            into[k, i] = size * ((u if u < one else one) - c) * ((v if v < one else one) - f)


def find_terms(
    x: np.ndarray,
    knots: list[np.ndarray],
    codes: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
    most: int,
    *,
    rescale: bool = False,
) -> np.ndarray:
    """Up to `most` terms that explain `residuals`, outputs by rows, whose variances are `weights`.

    With `rescale` the variance falls as terms enter, as in a linear model.
    """
    df, varied = len(residuals), [j for j in range(1, len(x)) if len(knots[j]) > 1]
    curved = [j for j in varied if len(knots[j]) > 2]
    tried = 3 * len(curved) + len(varied) * (len(varied) - 1) // 2
    if most < 1 or tried == 0:
        return NO_TERMS
    sums = bin_sums(codes, np.column_stack([*residuals, weights]))[curved]
    squares = np.sum(sums[..., :-1] ** 2 / np.maximum(sums[..., -1:], 1e-9), axis=(1, 2))
    bends = squares - df * np.array([len(knots[j]) - 2 for j in curved])
    factors = [_ramp(j, knots[j], 1, -2) for j in varied]
    products, gain = _best_products(x, factors, residuals, weights)
    first = chdtri(df, false_start(_FALSE_START, x.shape[1]) / tried)
    if max(gain / 0.9, bends.max(initial=0)) < first:
        return NO_TERMS
    bent = [curved[place] for place in np.argsort(-bends.round(6), kind="stable")[:_MOST_CURVED]]
    ends = [_ramp(j, knots[j], *span) for j in bent if len(knots[j]) > 9 for span in _ENDS]
    if ends:
        products = _best_products(x, factors + ends, residuals, weights)[0]
    curves = [(j, *span) for j in bent for span in _hinges(knots[j])]
    candidates = np.concatenate([_single(x, curves), products])
    return candidates[_forward(x, candidates, residuals, weights, most, tried, rescale)]


_ENDS = ((1, 4), (4, -5), (-5, -2))


def _ramp(term: int, knots: np.ndarray, low: int, high: int) -> tuple[int, float, float]:
    return (term, knots[low], knots[high]) if len(knots) > 5 else (term, knots[0], knots[-1])


def _hinges(knots: np.ndarray) -> list[tuple[float, float]]:
    return [(k, knots[-1]) for k in knots[:-1]] + [(knots[0], k) for k in knots[1:-1][:6:2]]


def _single(x: np.ndarray, ramps: list[tuple[int, float, float]]) -> np.ndarray:
    learned = np.zeros((len(ramps), 2, 4))
    learned[:, 0, :3] = np.reshape(ramps, (-1, 3))
    some = np.ascontiguousarray(x[:, :: -(-x.shape[1] // _ROWS_FOR_KNOTS)])
    learned[:, 0, 3] = evaluate(some, learned, np.empty((len(ramps), some.shape[1]))).mean(1) / 2
    return learned


def _best_products(
    x: np.ndarray, ramps: list[tuple[int, float, float]], residuals: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """By score tests that ignore the other terms, and the largest such statistic."""
    single, count = _single(x, ramps), len(ramps)
    scores, variances = np.zeros((len(residuals), count, count)), np.zeros((count, count))
    for first in range(0, x.shape[1], _RUN):
        run = slice(first, first + _RUN)
        part = np.ascontiguousarray(x[:, run], np.float32)
        u = evaluate(part, single, np.empty((count, part.shape[1]), np.float32))
        for score, residual in zip(scores, residuals[:, run].astype(np.float32), strict=True):
            score += (u * residual) @ u.T
        u *= u
        u *= np.sqrt(weights[run]).astype(np.float32)
        variances += u @ u.T
    gains = np.sum(scores**2, axis=0) / np.maximum(variances, 1e-9)
    left, right = np.nonzero(single[:, None, 0, 0] < single[None, :, 0, 0])
    best = np.argsort(-gains[left, right], kind="stable")[:_MOST_PRODUCTS]
    best.sort()
    products = np.stack([single[left[best], 0], single[right[best], 0]], axis=1)
    return products, float(gains[left, right].max(initial=0))


def _forward(
    x: np.ndarray,
    candidates: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
    most: int,
    tried: int,
    rescale: bool,
) -> list[int]:
    base, size, df = len(x), len(x) + len(candidates), len(residuals)
    gram, scores = np.zeros((size, size)), np.zeros((size, df))
    for first in range(0, x.shape[1], _RUN):
        run = slice(first, first + _RUN)
        both = np.empty((size, len(weights[run])))
        both[:base] = x[:, run]
        evaluate(both[:base], candidates, both[base:])
        scores += both @ residuals[:, run].T
        both *= np.sqrt(weights[run])
        gram += both @ both.T
    taken = np.linalg.pinv(gram[:base, :base], 1e-12, hermitian=True) @ gram[:base, base:]
    left = gram[base:, base:] - gram[base:, :base] @ taken
    scores, floor = scores[base:] - taken.T @ scores[:base], 1e-5 * np.diag(gram)[base:] + 1e-9
    chosen: list[int] = []
    free, squares = x.shape[1] - base, float(x.shape[1] - base)
    while len(chosen) < most:
        variances = np.diag(left)
        gains = np.where(variances > floor, np.sum(scores**2, 1) / np.maximum(variances, floor), 0)
        # Rounding settles ties between equivalent hinges alike, whatever the units.
        best = int(np.argmax(gains >= gains.max() * (1 - 1e-6)))
        squares, free = max(squares - gains[best], 1e-6 * free), free - 1
        chance = _GENEROSITY * len(chosen) or false_start(_FALSE_START, x.shape[1])
        price = chdtri(df, min(chance / tried, 0.05)) * (squares / free if rescale else 1.0)
        if gains[best] <= price:
            break
        chosen.append(best)
        pivot = left[best] / variances[best]
        scores, left = scores - np.outer(pivot, scores[best]), left - np.outer(pivot, left[best])
    return sorted(chosen)

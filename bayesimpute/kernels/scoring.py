"""Numbers for unordered levels."""

import numpy as np
from scipy.linalg import eigh


def level_scores(x: np.ndarray, codes: np.ndarray, levels: int) -> np.ndarray:
    """Each level's mean of the first canonical variate of `x`, standardised over the rows."""
    centred = x - x.mean(axis=0)
    counts = np.maximum(np.bincount(codes, minlength=levels), 1)
    sums = np.column_stack([np.bincount(codes, term, levels) for term in centred.T])
    means = sums / counts[:, None]
    total = centred.T @ centred + 1e-6 * len(x) * np.eye(x.shape[1])
    scores = means @ eigh(sums.T @ means, total)[1][:, -1]
    spread = scores[codes].std()
    return scores * np.copysign(1 / spread, scores[0]) if spread > 1e-12 else np.zeros(levels)

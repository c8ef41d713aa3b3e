"""Each hot deck's cost at a million rows, over its cost at 100,000.

    python -m benchmarks.hot_decks [--rows N] [--repeats N]

A cost is the least CPU time of one whole `bi.impute` call. The run fails if a ratio is above 15.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesimpute as bi

MOST_RATIO = 15
CLASSES = ["region", "job"]
NEAR = ["x", "z"]
#: Each method, with its number of imputations.
METHODS = [
    (bi.HotDeck(classes=CLASSES), 1),
    (bi.HotDeck(classes=CLASSES, bootstrap=True), 1),
    (bi.HotDeck(classes=CLASSES, replace=False), 1),
    (bi.HotDeck(score="prediction", predictors=NEAR), 1),
    (bi.HotDeck(score="propensity", predictors=NEAR), 1),
    (bi.SequentialHotDeck(classes=CLASSES, order="x"), 1),
    (bi.HierarchicalHotDeck(classes=[*CLASSES, "age"], minimum=5), 1),
    (bi.NearestNeighbor(predictors=NEAR), 1),
    (bi.NearestNeighbor(predictors=NEAR, cap=3), 1),
    (bi.Fractional(classes=CLASSES), 5),
]


def table(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, rows))
    sizes = {"region": 5, "job": 10, "age": 60}
    codes = {name: rng.integers(size, size=rows) for name, size in sizes.items()}
    y = x + z + 0.1 * codes["job"] + rng.normal(size=rows)
    y[rng.random(rows) < expit(-1 + 0.5 * x)] = np.nan
    return pd.DataFrame({**codes, "x": x, "z": z, "y": y})


def cost(data: pd.DataFrame, method, m: int, repeats: int) -> float:
    times = []
    for seed in range(repeats):
        start = time.process_time()
        bi.impute(data, method=method, m=m, seed=seed, workers=1, progress=False)
        times.append(time.process_time() - start)
    return min(times)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="the larger size")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    small, large = table(options.rows // 10), table(options.rows)
    print(f"| Method | m | {len(small):,} rows, s | {len(large):,} rows, s | Ratio |")
    print("|---|--:|--:|--:|--:|")
    worst = 0.0
    for method, m in METHODS:
        cost(small, method, m, 1)  # compiles and imports
        first, second = (cost(data, method, m, options.repeats) for data in (small, large))
        worst = max(worst, second / first)
        print(
            f"| `{method!r}` | {m} | {first:.3f} | {second:.3f} | {second / first:.1f} |",
            flush=True,
        )
    return int(worst > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())

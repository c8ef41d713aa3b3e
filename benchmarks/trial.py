"""What a trial's sensitivity analyses cost, as a multiple of one imputation from a cold start.

    python -m benchmarks.trial [--repeats N]

The simulated trial has 200 people and four visits, and about a quarter drop out. The outcome is the
change from baseline. One imputation is 20 completed sets under missing at random, with the pooled
effect at the last visit. The analyses are that effect under four strategies, and on a grid of 10
deltas for each of the two arms.

A cold start is a fresh process, timed from outside; compiled code is already cached on disk. The
run fails if the ratio is past its limit.
"""

import argparse
import subprocess
import sys

from benchmarks.sensitivity import seconds

LIMIT = 3
SETUP = """
import numpy as np
import pandas as pd
import bayesimpute as bi

rng = np.random.default_rng(1)
person, visit = np.divmod(np.arange(800), 4)
trial = pd.DataFrame({"id": person, "week": 2 * (visit + 1), "drug": person % 2})
trial["baseline"] = rng.normal(20, 4, 200)[person]
change = rng.normal(-0.3 * trial["baseline"] - trial["drug"] * trial["week"] / 3, 2)
last = rng.choice(4, 200, p=[0.08, 0.08, 0.09, 0.75])[person]
trial["change"] = np.where(visit > last, np.nan, change + rng.normal(0, 2, 200)[person])

def method(strategy):
    return bi.RepeatedMeasures(
        id="id", time="week", arm="drug", reference=0, strategy=strategy, predictors=["baseline"]
    )

def effect(imp):
    return imp.query("week == 8").fit("change ~ drug + baseline")

def analysis(strategy):
    return effect(bi.impute(trial, method={"change": method(strategy)}, seed=1)).table
"""
IMPUTATION = 'analysis("mar")'
ANALYSES = """
for strategy in ["mar", "jump_to_reference", "copy_reference", "copy_increments"]:
    analysis(strategy)
deltas = {1: np.arange(10), 0: -np.arange(10)}
grid = bi.sensitivity(trial, "change", delta=deltas, method=method("mar"), estimand=effect, seed=1)
grid.tipping_point(term="drug")
"""


def cold(code: str) -> None:
    subprocess.run([sys.executable, "-c", SETUP + code], check=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    single, whole = (seconds(cold, code, repeats) for code in (IMPUTATION, ANALYSES))
    print("| One imputation, s | Four strategies and a 10 x 10 grid, s | Ratio | Limit |")
    print("|--:|--:|--:|--:|")
    print(f"| {single:.3g} | {whole:.3g} | {whole / single:.2f} | {LIMIT} |")
    return int(whole > LIMIT * single)


if __name__ == "__main__":
    sys.exit(main())

"""Time one Python imputer in a process of its own, and print its warm seconds.

python -m benchmarks.contender TOOL FILE.parquet M ITERATIONS CORES
"""

import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow


def bayesimpute(data: pd.DataFrame, m: int, sweeps: int, cores: int, method=None) -> None:
    import bayesimpute as bi

    imp = bi.impute(data, m=m, method=method, iterations=sweeps or None, workers=cores, seed=1)
    assert imp[m - 1].notna().all(axis=None)


def in_threads(data: pd.DataFrame, m: int, sweeps: int, cores: int) -> None:
    import bayesimpute as bi

    with ThreadPoolExecutor(cores) as pool:
        imp = bi.impute(data, m=m, iterations=sweeps, executor=pool, seed=1)
    assert imp[m - 1].notna().all(axis=None)


def analysed(data: pd.DataFrame, m: int, sweeps: int, cores: int) -> None:
    import bayesimpute as bi

    imp = bi.impute(data, m=m, iterations=sweeps, workers=cores, seed=1)
    assert imp.fit("x29 ~ x0 + x5 + x10").table["std_error"].gt(0).all()


def joint(data: pd.DataFrame, m: int, sweeps: int, cores: int) -> None:
    bayesimpute(data, m, 0, cores, "multivariate_normal")


def _statsmodels_chain(data: pd.DataFrame, sweeps: int, seed: int) -> None:
    from statsmodels.imputation.mice import MICEData

    MICEData(data, k_pmm=5).update_all(sweeps)


def _sklearn_chain(data: pd.DataFrame, sweeps: int, seed: int) -> None:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    options = {"sample_posterior": True, "skip_complete": True, "random_state": seed}
    IterativeImputer(max_iter=sweeps, **options).fit_transform(data)


def in_processes(chain):
    """The peers run one chain on one core, so their chains are shared among forked processes."""

    def run(data: pd.DataFrame, m: int, sweeps: int, cores: int) -> None:
        if m == 1:
            chain(data, sweeps, 0)
            return
        with multiprocessing.get_context("fork").Pool(cores) as pool:
            pool.starmap(chain, [(data, sweeps, seed) for seed in range(m)])

    return run


def floor(data: pd.DataFrame, m: int, sweeps: int, cores: int) -> float:
    """One matrix-vector product for each visit, perfectly shared among the cores."""
    usable = data.drop(columns="id", errors="ignore")
    matrix = np.nan_to_num(pd.get_dummies(usable, drop_first=True).to_numpy(float).T, copy=True)
    visits, began = int(data.isna().any().sum()) * sweeps, time.perf_counter()
    for _ in range(visits):
        np.ones(len(matrix)) @ matrix
    return (time.perf_counter() - began) * m / cores


TOOLS = {
    "bayesimpute": bayesimpute,
    "threads": in_threads,
    "analysed": analysed,
    "joint": joint,
    "statsmodels": in_processes(_statsmodels_chain),
    "scikit-learn": in_processes(_sklearn_chain),
    "floor": floor,
}


def main(tool: str, file: str, *sizes: str) -> None:
    warnings.simplefilter("ignore")
    data, (m, sweeps, cores) = pd.read_parquet(file), map(int, sizes)
    # Arrow would otherwise keep the file's buffers, and they would count as the imputer's.
    pyarrow.default_memory_pool().release_unused()
    few = data.iloc[:20_000] if data.shape[1] < 100 else data.iloc[:2000, :20]
    TOOLS[tool](few, 2 if tool == "analysed" else 1, 1, 1)
    began = time.perf_counter()
    seconds = TOOLS[tool](data, m, sweeps, cores)
    print(seconds or time.perf_counter() - began)


if __name__ == "__main__":
    main(*sys.argv[1:])

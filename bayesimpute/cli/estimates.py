"""A table of each set's estimates, as R's broom, Stata, SPSS or SAS exports it, pooled."""

import re
from collections.abc import Hashable
from typing import Any

import pandas as pd

import bayesimpute as bi

from .._errors import BayesImputeError, listing
from .job import Job

# Our name, then others', in small letters without punctuation.
_SPELLINGS = {
    "set": ("set", "imp", "imputation", "imputationnumber", "mj", "mim", "m"),
    "term": ("term", "parameter", "parm", "variable"),
    "estimate": ("estimate", "coef", "coefficient", "b"),
    "std_error": ("stderror", "se", "stderr", "standarderror"),
    "variance": ("variance",),
    "df_complete": ("dfcomplete", "dfresidual", "dfcom"),
}


def pooled_estimates(job: Job, table: pd.DataFrame) -> "bi.Pooled":
    rows = _renamed(table)
    if "set" in rows:
        original = rows["set"].astype(str).str.lower().isin(["0", "0.0", "original data", "pooled"])
        if original.any():
            job.output.note(f"Left out the rows of {listing(rows['set'][original].unique())}.")
        rows = rows[~original]
    else:
        rows["set"] = rows.groupby("term", observed=True).cumcount()
    if "variance" not in rows:
        rows["variance"] = rows["std_error"] ** 2
    _check_rows(rows)
    terms = rows["term"].unique()
    estimates, variances = (
        rows.pivot(index="set", columns="term", values=name)[terms]
        for name in ("estimate", "variance")
    )
    ci_prob = job.flags.get("ci_prob", 0.95)
    return bi.pool(estimates, variances, _df_complete(job, rows), ci_prob=ci_prob)


def _renamed(table: pd.DataFrame) -> pd.DataFrame:
    plain = {re.sub(r"[\W_]", "", str(name)).lower(): name for name in table.columns}
    found: dict[str, Hashable] = {}
    for ours, spellings in _SPELLINGS.items():
        if names := [plain[one] for one in spellings if one in plain]:
            found[ours] = names[0]
    if "estimate" not in found or not found.keys() & {"std_error", "variance"}:
        raise BayesImputeError(
            "A table of estimates needs the columns estimate, and std_error or variance, but this "
            f'one has {listing(table.columns)}. If it holds completed sets, give --fit "y ~ x".'
        )
    # Rows told apart by a column that is not known would pass for further sets.
    if "set" not in found and (others := [n for n in table if n not in found.values()]):
        raise BayesImputeError(
            f"No column numbers the completed sets, so the rows may differ by {listing(others)} "
            "instead. Add a column called set, and call the one that names the estimates term."
        )
    rows = pd.DataFrame({ours: table[theirs] for ours, theirs in found.items()})
    for name in rows.columns.difference(["set", "term"]):
        if rows[name].dtype.kind not in "iuf" or (name != "estimate" and (rows[name] < 0).any()):
            sign = "" if name == "estimate" else " that are not negative"
            raise BayesImputeError(f"Column {found[name]!r} must hold numbers{sign}.")
    for name in rows.columns.intersection(["set", "term"]):
        if rows[name].isna().any():
            raise BayesImputeError(f"Column {found[name]!r} has empty cells. Fill it in every row.")
    return rows.assign(term=rows["term"].astype(str) if "term" in rows else "estimate")


def _check_rows(rows: pd.DataFrame) -> None:
    if (twice := rows.duplicated(["set", "term"])).any():
        raise BayesImputeError(
            f"A set has more than one row for {listing(rows['term'][twice].unique())}. Give each "
            "estimate its own name in the column term."
        )
    counts = rows["term"].value_counts()
    if (short := counts < rows["set"].nunique()).any():
        raise BayesImputeError(
            f"Not every set has a row for {listing(counts.index[short])}. Fit the same terms in "
            "every set, with the same reference levels."
        )


def _df_complete(job: Job, rows: pd.DataFrame) -> Any:
    if "df_complete" in job.flags:
        return job.flags["df_complete"]
    if "df_complete" in rows:
        return float(rows["df_complete"].min())
    job.output.note("The sample is taken as large. For a small one, give --df-complete.")
    return None

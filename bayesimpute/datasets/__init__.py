"""Two real, public, incomplete data sets."""

from importlib.resources import files

import pandas as pd

__all__ = ["mroz", "nhanes"]

_EDUCATION = [
    "under 9th grade",
    "9th-11th grade",
    "high school",
    "some college",
    "college graduate",
]
_HEALTH = ["poor", "fair", "good", "very good", "excellent"]


def nhanes() -> pd.DataFrame:
    """5,265 adults of NHANES 2017-2018, with the survey's own nonresponse.

    Source: US National Center for Health Statistics (public domain). "Don't know" is blank.
    The extract has no design columns, so its estimates describe the sample, not the nation.

    Examples
    --------
    >>> bi.datasets.nhanes().shape
    (5265, 15)
    """
    unordered = ["sex", "ethnicity", "marital", "insured", "smoked"]
    return _bundled("nhanes.csv").astype(
        {
            **dict.fromkeys(unordered, "category"),
            "education": pd.CategoricalDtype(_EDUCATION, ordered=True),
            "health": pd.CategoricalDtype(_HEALTH, ordered=True),
        }
    )


def mroz() -> pd.DataFrame:
    """753 married women of the 1975 Panel Study of Income Dynamics (Mroz 1987).

    ``wage`` and its logarithm ``lwage`` are blank for the 325 who did not work.

    Examples
    --------
    >>> int(bi.datasets.mroz()["lwage"].isna().sum())
    325
    """
    return _bundled("mroz.csv")


def _bundled(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(name).open("rb") as file:
        return pd.read_csv(file)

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
    """Load 5,265 adults from NHANES 2017-2018, with the survey's own nonresponse.

    The source is the US National Center for Health Statistics, and the data are in the public
    domain. "Don't know" answers are missing values. The extract has no design columns, so its
    estimates describe the sample and not the nation.

    Returns
    -------
    DataFrame
        A row for each adult, with these columns.

        - ``id`` identifies the person, and ``age`` is in years, with 80 standing for 80 and over.
        - ``sex``, ``ethnicity`` and ``marital`` are unordered categories.
        - ``education`` and self-rated ``health`` are ordered categories.
        - ``insured`` and ``smoked`` are "yes" or "no".
        - ``income_ratio`` is family income as a multiple of the poverty guideline, capped at 5.
        - ``bmi`` (kg/m²), ``waist`` (cm) and ``systolic`` blood pressure (mmHg) were measured in
          the examination.
        - Total ``cholesterol`` (mg/dL) and ``hba1c`` (%) are laboratory results.

    Examples
    --------
    >>> data = bi.datasets.nhanes()
    >>> data.shape
    (5265, 15)
    >>> data[["age", "income_ratio", "systolic"]].isna().sum().to_dict()
    {'age': 0, 'income_ratio': 697, 'systolic': 606}
    >>> data[["age", "income_ratio"]].max().to_dict()
    {'age': 80.0, 'income_ratio': 5.0}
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
    """Load 753 married women from the Panel Study of Income Dynamics, for the year 1975.

    Returns
    -------
    DataFrame
        A row for each woman, with these columns.

        - The hourly ``wage`` and its logarithm ``lwage`` are missing for the 325 women who did not
          work for pay.
        - ``educ``, ``exper`` and ``age`` are years of schooling, of work experience and of age.
          ``expersq`` and ``agesq`` are the squares of the last two.
        - ``kids5`` and ``kids618`` count the children under 6 and from 6 to 18, and ``kids`` is 1
          if there are any.
        - ``faminc`` is family income in dollars, and ``nwifeinc`` is family income without the
          woman's earnings, in thousands of dollars.
        - ``city`` is 1 for a woman who lived in a metropolitan area.

    References
    ----------
    Mroz, T. A. (1987). The sensitivity of an empirical model of married women's hours of work to
    economic and statistical assumptions. *Econometrica*, 55, 765-799.

    Examples
    --------
    >>> bi.datasets.mroz()[["wage", "educ", "exper"]].count().to_dict()
    {'wage': 428, 'educ': 753, 'exper': 753}
    """
    return _bundled("mroz.csv")


def _bundled(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(name).open("rb") as file:
        return pd.read_csv(file)

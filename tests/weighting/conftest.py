import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def survey():
    """The table behind the frozen numbers. In R, with survey:

    i <- 0:59
    d <- data.frame(stratum=i %/% 20, psu=(i %% 20) %/% 5, w=10+(i*7)%%13,
                    sex=c("f","m")[(i*i)%%7%%2+1], age=c("young","mid","old")[(i*5)%%11%%3+1],
                    x=(i*11)%%17, y=(i*13)%%23+(i*11)%%17)
    d$r <- as.numeric((i*19)%%29 + d$x > 16)
    des <- svydesign(~psu, strata=~stratum, weights=~w, data=d, nest=TRUE)
    jk <- as.svrepdesign(des, "JKn", mse=TRUE)
    m <- list(data.frame(sex=c("f","m"), Freq=c(520,480)),
              data.frame(age=c("young","mid","old"), Freq=c(300,450,250)))
    ctl <- list(maxit=1000, epsilon=1e-13)
    f <- function(link, w) { d$ww <- w
        fitted(glm(r~x+sex, quasibinomial(link), d, weights=ww, epsilon=1e-15, maxit=200)) }
    """
    i = np.arange(60)
    x = i * 11 % 17
    columns = {
        "stratum": i // 20,
        "psu": i % 20 // 5,
        "w": 10 + i * 7 % 13,
        "sex": np.array(["f", "m"])[i * i % 7 % 2],
        "age": np.array(["young", "mid", "old"])[i * 5 % 11 % 3],
        "x": x,
        "y": i * 13 % 23 + x,
        "r": i * 19 % 29 + x > 16,
    }
    return pd.DataFrame(columns)


@pytest.fixture
def margins():
    return {"sex": {"f": 520, "m": 480}, "age": {"young": 300, "mid": 450, "old": 250}}


@pytest.fixture
def kalton():
    """Kalton and Kasprzyk's Table 1: 100 respondents and 100 nonrespondents in each cell."""
    having = {("A", "M"): 80, ("A", "F"): 40, ("B", "M"): 60, ("B", "F"): 20}
    rows = [
        (*cell, float(unit < count) if unit < 100 else np.nan)
        for cell, count in having.items()
        for unit in range(200)
    ]
    return pd.DataFrame(rows, columns=["class", "sex", "has"])

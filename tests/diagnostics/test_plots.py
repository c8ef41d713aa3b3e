import numpy as np
import pytest

import bayesimpute as bi
from tests.methods.cases import survey


@pytest.mark.parametrize("holes", [0, 1, 30])
def test_every_plot_draws_with_users_text_as_typed(holes):
    data = survey(np.random.default_rng(0))[["x", "y", "u"]]
    data.loc[: holes - 1, "y"] = None
    data.loc[10 : 8 + holes, "u"] = None
    imp = bi.impute(data.rename(columns={"y": r"$\bad{$"}), m=3, seed=1)
    for kind in ("imputed", "traces", "patterns"):
        figure = imp.plot(kind)
        figure.canvas.draw()
        panels = sum(axis.get_visible() for axis in figure.axes)
        assert panels == (2 if kind == "patterns" else min(holes, 2))


def test_traces_show_the_chains():
    data = survey(np.random.default_rng(0))[["x", "y", "z"]]
    data.loc[:9, "y"] = data.loc[10:19, "z"] = None
    imp = bi.impute(data, m=3, seed=1)
    line = imp.plot("traces", "y").axes[0].lines[2]
    assert line.get_ydata()[-1] == pytest.approx(imp[2].y[:10].mean())
    with pytest.raises(bi.BayesImputeError, match="Nothing was imputed in 'x'"):
        imp.plot("traces", "x")

import numpy as np
import pytest

import bayesimpute as bi
from bayesimpute.kernels.linear import Moments
from bayesimpute.methods.outcome import Outcome
from bayesimpute.methods.view import View
from bayesimpute.tables import workspace as workspace_module
from bayesimpute.tables.inference import type_table
from bayesimpute.tables.terms import Layout, Terms, main_effect
from bayesimpute.tables.workspace import Workspace
from tests.methods.cases import survey


def test_updated_cross_products_equal_fresh_ones():
    rng = np.random.default_rng(0)
    frame = survey(rng)
    columns = type_table(frame.mask(rng.random(frame.shape) < 0.2)).columns
    blocks = {name: main_effect(column) for name, column in columns.items()}
    layout = Layout(blocks.values(), len(frame))

    def random_cells(column):
        return rng.choice(column.observed, len(column.missing_rows))

    workspace = Workspace(layout, {name: random_cells(c) for name, c in columns.items()})
    y, terms = columns["y"], Terms(tuple(b for name, b in blocks.items() if name != "y"))
    view = View(workspace, {"predictors": layout.positions(terms)}, y.observed_rows, y.missing_rows)
    for column in [*columns.values()] * 2:
        workspace.write(column, random_cells(column))
        x = terms.encode(workspace.values, y.observed_rows)
        for outcome in (Outcome.of(y), Outcome.of(y, "log")):
            fresh = Moments.of(x, outcome.encode(y.observed))
            for found, expected in zip(view.moments(outcome), fresh, strict=True):
                np.testing.assert_allclose(found, expected, atol=1e-9)
        beta = rng.normal(size=len(terms))
        raw = terms.raw(workspace.values, y.missing_rows) @ terms.to_data_units
        np.testing.assert_allclose(view.predict(beta, y.missing_rows), raw @ beta, atol=1e-9)


def test_single_precision_adds_no_drift_to_the_cross_product(monkeypatch):
    monkeypatch.setattr(workspace_module, "_LARGE", 0)
    rng = np.random.default_rng(0)
    frame = survey(rng)
    columns = type_table(frame.mask(rng.random(frame.shape) < 0.2)).columns
    layout = Layout(map(main_effect, columns.values()), len(frame))
    cells = {name: rng.choice(c.observed, len(c.missing_rows)) for name, c in columns.items()}
    workspace = Workspace(layout, cells, exact=False)
    assert workspace.matrix.dtype == np.float32 and workspace.gram[0, 0] == len(frame)
    for column in [*columns.values()] * 20:
        workspace.write(column, rng.choice(column.observed, len(column.missing_rows)))
    stored = workspace.matrix.astype(float)
    np.testing.assert_allclose(stored, Workspace(layout, cells).matrix, rtol=1e-7)
    np.testing.assert_allclose(workspace.gram, stored @ stored.T, atol=1e-10)


@pytest.mark.filterwarnings("ignore::bayesimpute.BayesImputeWarning")
@pytest.mark.parametrize("method", [None, {"y": bi.Regression()}, {"y": bi.PMM(residual=True)}])
def test_a_large_table_gets_the_same_imputations(method, monkeypatch):
    rng = np.random.default_rng(1)
    frame = survey(rng, 300).assign(copy=lambda d: d.x, far=lambda d: 1e9 + d.x**2)
    frame = frame.mask((rng.random(frame.shape) < 0.15) & frame.columns.isin(list("yzbou")))
    usual = bi.impute(frame, method=method, m=2, iterations=3, seed=1).long()
    monkeypatch.setattr(workspace_module, "_LARGE", 0)
    assert bi.impute(frame, method=method, m=2, iterations=3, seed=1).long().equals(usual)

import numpy as np

from bayesimpute.kernels.linear import Moments
from bayesimpute.methods.outcome import Outcome
from bayesimpute.methods.view import View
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

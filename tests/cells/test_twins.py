"""The compiled parts of the model of cells against their plain twins, on a real table."""

import pickle

import numpy as np
import pytest

from grlit import CellCleaner
from grlit.cells import learning, mistakes
from grlit.cells.links import link_columns, unit_length
from grlit.cells.marginals import plain_score, to_score, to_value
from grlit.cells.messages import weigh_row, weigh_rows
from grlit.cells.mistakes import KINDS, slip
from grlit.cells.report import cells_of
from grlit.datasets import contaminate, load_boston


@pytest.fixture(scope="module")
def boston():
    clean = load_boston(raw=True)[0].to_numpy(float)
    clean = np.column_stack([clean, clean[:, 5] * clean[:, 10]])  # a product, for the logs
    X = contaminate(clean, 0.1, kinds=["decimal", "code", "shift"], random_state=0)
    X[::7, 4] = np.nan
    model = cells_of(CellCleaner().fit(X)).model
    return model, model.sheet(X), np.flatnonzero((X != clean).sum(axis=1) >= 3)


def test_the_map_and_its_inverse(boston):
    laws, z = boston[0].laws, np.nan_to_num(boston[1].z)
    u, derivative = to_score(z, laws, laws.each)
    for j, x in enumerate(z.astype(float)):
        np.testing.assert_allclose(u[j], plain_score(x, laws, j), atol=1e-4)
        smooth = (np.abs(u[j]) < 10) & (np.abs(x[:, None] - laws.knots[j]).min(axis=1) > 1e-4)
        slope = (plain_score(x + 1e-6, laws, j) - plain_score(x - 1e-6, laws, j)) / 2e-6
        np.testing.assert_allclose(derivative[j, smooth], slope[smooth], rtol=1e-2)
    near = np.abs(u) < 10
    np.testing.assert_allclose(to_value(u, laws, laws.each)[near], z[near], rtol=1e-3, atol=1e-4)


def test_rows_with_several_wrong_cells(boston):
    model, sheet, rows = boston
    links, columns = model.links, np.arange(len(sheet.z))
    ((_, cells, _),) = model._look(sheet, columns, None, None, None)
    features, odds = (
        links.features(sheet.z, cells.u, model.laws),
        cells.odds_of(cells.wrong, cells.right),
    )
    judged = features[links.target] - links.intercept[:, None]
    found = weigh_rows(
        judged, features, odds, links.inputs, links.neighbours, links.tables, columns
    )
    found = np.array(list(vars(found).values()))
    assert len(rows) > 50 and links.scales.any() and len(links.curves.column)
    for i in rows:
        own = features[:, i].astype(float)
        v, tables = own[links.target] - links.intercept, links.tables.astype(float)
        plain = weigh_row(v, own[links.inputs], odds[:, i].astype(float), links.neighbours, tables)
        for j in np.flatnonzero(cells.seen[:, i]):
            proba = [odds[j, i] / (odds[j, i] + a[0]) for a in (found[:, j, i], plain[:, j])]
            assert proba[0] == pytest.approx(proba[1], abs=2e-3)
        np.testing.assert_allclose(found[1:, :, i], plain[1:], rtol=0.05, atol=2e-3)


def test_each_regression_is_ridge_on_its_neighbours():
    scores = load_boston()[0].to_numpy(np.float32).T.copy()
    unit_length(scores)
    p, n = scores.shape
    inputs, tables = link_columns(scores, np.array([np.delete(range(p), j) for j in range(p)]))
    for j, own in enumerate(inputs):
        given = scores[own[own >= 0]].astype(float)
        gram = given @ given.T + (0.003 + 0.5 / n) * np.eye(len(given))
        slopes = np.linalg.solve(gram, given @ scores[j])
        np.testing.assert_allclose(tables[j, 0, 1 : len(given) + 1], slopes, atol=1e-3)
        assert own[0] == np.argsort(-np.abs(scores @ scores[j]))[1]


def test_kinds_are_stored_by_name(monkeypatch):
    X = np.random.default_rng(0).normal(100, 8, (300, 1))
    X[:20] /= 18
    before = pickle.dumps(CellCleaner().fit(X))
    name, kind = slip(1 / 18, 0.02, "mmol/L")
    with monkeypatch.context() as patch:
        patch.setattr(mistakes, "KINDS", {name: kind} | KINDS)  # first, so that all others move
        patch.setattr(learning, "KINDS", mistakes.KINDS)
        cleaner = CellCleaner().fit(X)
        np.testing.assert_allclose(cleaner.outliers().sort_values("row").expected, 18 * X[:20, 0])
        assert pickle.loads(before).outliers(X=[[-999]]).reason.item() == "code for unknown"
        stored = pickle.dumps(cleaner)
    with pytest.raises(ValueError, match="18 times too small"):
        pickle.loads(stored).outliers()

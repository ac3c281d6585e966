"""RefinedGRALasso as a user meets it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, KFold, cross_val_predict

from grlit import GRALasso, RefinedGRALasso
from grlit.datasets import contaminate, load_boston, make_regression
from grlit.plots import plot_cellmap


def spoiled(seed, share=0.05, size=6, **design):
    rng = np.random.default_rng(seed)
    clean, y, beta = make_regression(**design, random_state=rng)
    return contaminate(clean, share, size, relative=False, random_state=rng), y, beta, clean


def excess(model, beta, rho=0.5):
    """The exact mean squared error on clean normal rows, less the noise."""
    gap, lags = model.coef_ - beta, np.arange(len(beta))
    return model.intercept_**2 + gap @ rho ** np.abs(lags[:, None] - lags) @ gap


@pytest.fixture(scope="module")
def runs():
    tables = [spoiled(seed) for seed in range(60)]
    return [(RefinedGRALasso().fit(X, y), X, beta, clean) for X, y, beta, clean in tables]


def test_selects_and_estimates_nearly_as_well_as_an_oracle(runs):
    assert np.mean([model.selected_ == [0, 1, 2, 3, 4] for model, *_ in runs]) > 0.8
    assert np.mean([excess(model, beta) for model, _, beta, _ in runs]) < 0.13
    assert np.mean([model.coef_[:5] for model, *_ in runs]) == pytest.approx(1, abs=0.03)
    assert np.mean([model.scale_ for model, *_ in runs]) == pytest.approx(1, abs=0.06)


def test_finds_the_wrong_cells_of_every_column(runs):
    flagged = np.vstack([model.cell_proba_ > 0.5 for model, *_ in runs])
    wrong = np.vstack([X != clean for _, X, _, clean in runs])
    caught = (flagged & wrong).sum(axis=0)
    assert (caught >= 0.9 * flagged.sum(axis=0)).all()
    assert (caught >= 0.95 * wrong.sum(axis=0)).all()


def test_intervals_cover_without_being_wide(runs):
    tables = pd.concat([model.summary().reindex(range(5)) for model, *_ in runs])
    assert ((tables.lower < 1) & (tables.upper > 1)).mean() >= 0.9
    assert tables.std_error.mean() == pytest.approx(tables.coef.std(), rel=0.2)


def test_predict_repairs_new_rows_and_leaves_clean_ones(runs):
    X, y, _, clean = spoiled(99, n=1000)
    assert np.mean([np.mean((model.predict(X) - y) ** 2) for model, *_ in runs]) < 1.5
    same = [np.isclose(m.predict(clean), m.predict(clean, clean=False)) for m, *_ in runs]
    assert np.mean(same) > 0.98


def test_on_clean_data_it_is_least_squares():
    X, y, _ = make_regression(n=1000, p=8, coef=3, random_state=0)
    model, design = RefinedGRALasso().fit(X, y), np.c_[X[:, :3], np.ones(1000)]
    coef, (squares,), *_ = np.linalg.lstsq(design, y)
    errors = np.sqrt(squares / 996 * np.linalg.inv(design.T @ design).diagonal())[:3]
    np.testing.assert_allclose([*model.coef_[:3], model.intercept_], coef, atol=0.015)
    np.testing.assert_allclose(model.summary().std_error, errors, rtol=0.12)


@pytest.mark.parametrize("share", [0, 0.05])
@pytest.mark.parametrize("tails", ["lognormal", "t"])
@pytest.mark.filterwarnings("ignore:The model of cells had not settled")
def test_real_extremes_are_kept_in_the_fit(tails, share):
    errors = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        X = rng.lognormal(size=(600, 20)) if tails == "lognormal" else rng.standard_t(3, (600, 20))
        y = X[:, :5].sum(axis=1) + rng.standard_normal(600)
        train = contaminate(X[:100], share, 6, relative=False, random_state=rng)
        model = RefinedGRALasso().fit(train, y[:100])
        errors.append(np.mean((model.predict(X[100:], clean=False) - y[100:]) ** 2))
    assert np.median(errors) < 1.25


@pytest.mark.parametrize("count", [10, 25])
def test_wrong_responses_are_found(count):
    for seed in range(5):
        X, y, beta, _ = spoiled(seed)
        y[:count] += 10
        model = RefinedGRALasso(trust_y=False).fit(X, y)
        assert excess(model, beta) < 0.5
        assert np.sum((model.row_proba_ > 0.5) != (np.arange(100) < count)) <= count / 5


@pytest.mark.parametrize(
    ("p", "at", "columns", "level"),
    [(20, 4, 20, -10), (20, 1.5, 20, -5), (20, 2, 5, 0), (200, 3, 5, 0)],
)
def test_a_cluster_of_leverage_points_is_ignored(p, at, columns, level):
    errors = []
    for seed in range(10):
        (X, y, beta, _), rng = spoiled(seed, p=p), np.random.default_rng([1, seed])
        X[:10, :columns], y[:10] = rng.normal(at, 0.4, (10, columns)), rng.normal(level, 0.4, 10)
        errors.append(excess(RefinedGRALasso(trust_y=False).fit(X, y), beta))
    assert np.sum(np.array(errors) < 0.5) >= 9


def test_many_active_columns():
    X, y, beta, _ = spoiled(0, n=300, p=60, coef=20)
    model = RefinedGRALasso().fit(X, y)
    assert model.support_[:20].all() and model.support_.sum() <= 21
    assert excess(model, beta) < 0.3


@pytest.mark.parametrize("p", [20, 200])
def test_no_signal_gives_the_empty_model(p):
    models = [RefinedGRALasso().fit(*spoiled(seed, p=p, coef=0)[:2]) for seed in range(20)]
    empty = [model for model in models if not model.selected_]
    assert len(empty) >= 16
    assert empty[0].summary().empty and len(empty[0].outliers()) > 4 * p
    assert (empty[0].predict(np.full((2, p), np.nan)) == empty[0].intercept_).all()


def test_the_noise_does_not_collapse_when_most_rows_have_a_wrong_cell():
    beta = np.zeros(200)
    beta[:35:7] = 1
    fits = [
        RefinedGRALasso().fit(*spoiled(seed, 0.1, 4, p=200, coef=beta)[:2]) for seed in range(25)
    ]
    assert min(model.scale_ for model in fits) > 0.5
    assert sum(model.support_.sum() > 8 for model in fits) <= 1  # about 3% of such tables do


def test_missing_cells_do_not_attenuate():
    _, y, beta, X = spoiled(0, n=1500)
    X[np.random.default_rng(1).random(X.shape) < 0.3] = np.nan
    np.testing.assert_allclose(RefinedGRALasso().fit(X, y).coef_, beta, atol=0.15)


def test_a_rare_dummy_with_a_huge_effect_is_not_taken_for_wrong_rows(table):
    X, y = table
    X["x2"] = np.arange(100) < 4
    assert RefinedGRALasso().fit(X, y + 100 * X.x2).coef_[2] == pytest.approx(100, abs=1)


def test_a_mostly_zero_response_is_not_fitted_by_calling_the_rest_wrong(table):
    X, y = table
    model = RefinedGRALasso().fit(X, y > y.quantile(0.85))
    assert model.selected_ == ["x0", "x1"] and model.scale_ > 0.1


def test_reports_keep_the_labels_and_every_input_row(table):
    X, y = table
    X.index = y.index = [f"r{i}" for i in range(100)]
    truth = X.at["r7", "x0"]
    X.loc["r2"], y.loc["r2"] = np.nan, np.nan
    X.at["r7", "x0"], X.at["r8", "x5"], X.at["r9", "x6"], X.at["r3", "x1"] = 9, -20, np.inf, np.nan
    model = RefinedGRALasso().fit(X, y)
    for report in (model.cell_proba_, model.cell_residuals_):
        assert report.index.equals(X.index) and report.columns.equals(X.columns)
    assert model.cell_residuals_.isna().equals(X.isna())
    assert (model.cell_proba_.to_numpy()[X.isna()] == 1).all()
    assert model.cell_residuals_.at["r7", "x0"] > 5 > -5 > model.cell_residuals_.at["r8", "x5"]
    assert model.row_proba_.index[model.row_proba_.isna()].tolist() == ["r2"]

    X.iloc[:] = 0  # the report must not follow later edits
    listed = model.outliers(0.95)
    assert listed.columns.tolist() == [
        "row",
        "column",
        "value",
        "expected",
        "probability",
        "reason",
        "evidence",
        "suspects",
        "influence",
    ]
    cells = listed[["row", "column", "value"]].to_numpy().tolist()
    assert cells == [["r9", "x6", np.inf], ["r7", "x0", 9], ["r8", "x5", -20]]  # y accuses x0
    assert abs(listed.expected[1] - truth) < 3
    assert model.outliers(1).empty and len(model.outliers(0)) == 99 * 8 - 1
    assert plot_cellmap(model).images[0].get_array().shape[:2] == (100, 8)


def test_an_array_is_reported_by_position(table):
    X, y = (part.to_numpy(copy=True) for part in table)
    X[4, 6] = 50
    model = RefinedGRALasso().fit(X, y)
    assert isinstance(model.cell_proba_, np.ndarray) and isinstance(model.row_proba_, np.ndarray)
    assert model.outliers().loc[0, ["row", "column"]].tolist() == [4, 6]


def test_a_constant_column_has_no_outliers(table):
    X, y = table
    with pytest.warns(UserWarning, match="x4"):
        model = RefinedGRALasso().fit(X.assign(x4=3.0), y)
    assert model.cell_proba_.x4.max() < 0.5 and (model.cell_residuals_.x4.abs() < 0.1).all()


def test_predict_fills_a_missing_cell_from_its_row():
    X, y, _ = make_regression(n=400, p=4, coef=1, rho=0.9, noise=0.2, random_state=0)
    model, row = RefinedGRALasso().fit(X, y), [[np.nan, 1.5, 1.5, 1.5]]
    assert model.predict(row)[0] == pytest.approx(0.9 * 1.5, abs=0.15)
    assert model.predict(row, clean=False)[0] == pytest.approx(np.median(X[:, 0]), abs=0.1)


def test_a_dropped_column_is_never_read_by_predict():
    X, y, _ = make_regression(n=200, p=4, coef=1, rho=0.9, random_state=0)
    model = RefinedGRALasso(penalty_factor={1: np.inf}).fit(X, y)
    assert model.predict([[np.nan, -1, 1, 1]]) == model.predict([[np.nan, 1, 1, 1]])


def test_penalty_factor_scales_the_price(table):
    X, y = table
    model = RefinedGRALasso(penalty_factor={"x0": np.inf, "x1": 1e3, "x5": 0}).fit(X, y)
    assert model.selected_ == ["x5"]
    assert RefinedGRALasso(penalty_factor=[np.inf] * 8).fit(X, y).selected_ == []
    assert len(RefinedGRALasso(penalty_factor=[1e-3] * 8).fit(X, y).selected_) > 4


def test_groups_reach_the_splitter(table):
    model = RefinedGRALasso(cv=GroupKFold(4))
    assert model.fit(*table, groups=np.arange(100) // 5).selected_ == ["x0", "x1"]
    with pytest.raises(ValueError, match="groups"):
        model.fit(*table)


def test_bad_arguments_are_named(table):
    X, y = table
    for call in (RefinedGRALasso().summary, RefinedGRALasso().outliers):
        with pytest.raises(NotFittedError):
            call()
    with pytest.raises(ValueError, match="keeps 8 columns"):
        RefinedGRALasso(penalty_factor=np.zeros(8)).fit(X[:9], y[:9])
    model = RefinedGRALasso().fit(X, y)
    with pytest.raises(ValueError, match="level"):
        model.summary(95)
    with pytest.raises(ValueError, match="threshold"):
        model.outliers(2)
    with pytest.raises(ValueError, match=r"outliers\(X=rows\)"):
        model.outliers(np.zeros((3, 20)))
    with pytest.raises(ValueError, match="clean"):
        model.predict(X, clean="no")


def test_a_pickled_model_answers_alike(runs):
    model, X, *_ = runs[0]
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(copy.predict(X), model.predict(X))
    assert copy.summary().equals(model.summary()) and copy.outliers().equals(model.outliers())


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_units_and_order_do_not_matter(seed):
    (X, y, _, _), rng = spoiled(seed, p=8, coef=[2, -2]), np.random.default_rng(seed)
    units, rows = 10.0 ** rng.integers(-8, 8, 8), rng.permutation(100)
    folds = list(KFold(5).split(X))
    moved = [(np.argsort(rows)[train], np.argsort(rows)[test]) for train, test in folds]
    model = RefinedGRALasso(cv=folds).fit(X, y)
    other = RefinedGRALasso(cv=moved).fit((X * units)[rows], 3 * y[rows] - 7)
    np.testing.assert_allclose(other.coef_ * units / 3, model.coef_, atol=0.01)
    np.testing.assert_allclose(other.cell_proba_, model.cell_proba_[rows], atol=1e-3)


@given(st.integers(0, 10_000), st.integers(6, 40), st.integers(1, 12))
@pytest.mark.filterwarnings("ignore:Constant or all-missing")
def test_any_small_untidy_table_gives_finite_answers(seed, n, p):
    rng = np.random.default_rng(seed)
    X = np.round(rng.standard_cauchy((n, p)), rng.integers(0, 3))
    y = np.round(X[:, 0] + rng.standard_normal(n), 1)
    X[rng.random(X.shape) < 0.2] = rng.choice([np.nan, np.inf, -1e300, 0])
    model = RefinedGRALasso().fit(X, y)
    assert np.isfinite(model.predict(X)).all() and np.isfinite(model.summary().iloc[:, :-2]).all(
        axis=None
    )
    assert ((model.cell_proba_ >= 0) & (model.cell_proba_ <= 1)).all()


def held_out_ratio(X, y):
    folds = KFold(5, shuffle=True, random_state=0)
    fits = [cross_val_predict(cls(), X, y, cv=folds) for cls in (RefinedGRALasso, GRALasso)]
    return np.mean((y - fits[0]) ** 2) / np.mean((y - fits[1]) ** 2)


def test_predicts_boston_better_than_gralasso():
    assert held_out_ratio(*load_boston(raw=True)) < 0.9


def test_predicts_car_prices_as_well_as_gralasso(shared):
    cars = pd.read_csv(shared / "data" / "topgear.csv").drop(columns=["Make", "Model", "Type"])
    X = pd.get_dummies(cars.drop(columns="Price"), drop_first=True)
    assert held_out_ratio(X.loc[:, X.ne(0).sum() > 10], np.log(cars.Price)) < 1.02


def test_beats_every_r_method_on_the_same_draws(shared):
    peers = pd.read_csv(shared / "reference" / "peer_replicates.csv").query("e > 0 and r < 5")
    for (p, e, gamma), scenario in peers.groupby(["p", "e", "gamma"]):
        tables = [spoiled([p, e, gamma, r], e / 100, gamma, p=p) for r in range(5)]
        errors = [1 + excess(RefinedGRALasso().fit(X, y), beta) for X, y, beta, _ in tables]
        assert np.mean(errors) < scenario.groupby("method").mspe.mean().min()


def test_unrelated_dummies_do_not_hide_wrong_cells():
    rng = np.random.default_rng(0)
    clean, y, _ = make_regression(200, 8, coef=2, random_state=rng)
    X = contaminate(clean, 0.03, 4, random_state=rng)
    alone, beside = (
        np.sum(RefinedGRALasso().fit(table, y).cell_proba_[:, :8][X != clean] > 0.5)
        for table in (X, np.column_stack([X, rng.random((200, 100)) < 0.2]))
    )
    assert alone >= 33 and beside >= alone - 2


def test_the_cell_map_marks_a_wrong_response(table):
    X, y = table
    y[4] = 999
    (dots,) = plot_cellmap(RefinedGRALasso().fit(X, y)).lines
    assert list(dots.get_ydata()) == [4]

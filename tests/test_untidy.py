"""Tables that people really bring, put to every estimator that grlit exports."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.base import is_classifier, is_regressor

from estimators import each, is_linear, needs_y, selects, slopes, takes_gaps, takes_text


def outcome(model, X):
    """What a fit came to, as one array."""
    if is_classifier(model):
        return model.decision_function(X)
    if is_regressor(model):
        return np.append(model.coef_ if is_linear(model) else model.predict(X), model.intercept_)
    return (
        getattr(model, "correlations_", None)
        if needs_y(model)
        else np.asarray(model.transform(X), float)
    )


def coef_of(cls, X, y):
    return slopes(cls().fit(X, y), X)


def read_only(X):
    array = X.to_numpy().copy()
    array.flags.writeable = False
    return array


FORMS = {
    "lists": lambda X: X.to_numpy().tolist(),
    "C order": lambda X: np.ascontiguousarray(X),
    "Fortran order": lambda X: np.asfortranarray(X),
    "read-only": read_only,
    "strided": lambda X: np.repeat(X.to_numpy(), 2, axis=1)[:, ::2],
    "polars": lambda X: pl.DataFrame(X.to_dict("list")),
    "Arrow table": lambda X: pa.table(X),
    "records": lambda X: X.to_records(index=False),
    "float32": lambda X: X.astype("float32"),
    "int and bool": lambda X: X.astype({"x6": int, "x7": bool}),
    "nullable": lambda X: X.astype({"x0": "Float64", "x6": "Int64", "x7": "boolean"}),
    "Arrow dtypes": lambda X: X.astype({"x0": "float64[pyarrow]", "x6": "int64[pyarrow]"}),
    "objects": lambda X: X.astype(object),
    "decimals": lambda X: X.map(Decimal),
    "strings": lambda X: X.astype(str),
}


@each()
def test_every_container_and_dtype_gives_the_same_fit(cls, table):
    X, y = table
    X = X.assign(x6=(10 * X.x6).round(), x7=X.x7 > 0).astype("float32").astype(float)
    expected = outcome(cls().fit(X, y), X)
    for name, form in FORMS.items():
        given = form(X.copy())
        np.testing.assert_allclose(
            outcome(cls().fit(given, y), given), expected, atol=1e-7, err_msg=name
        )
        if isinstance(given, pd.DataFrame | np.ndarray):
            assert np.array_equal(given, form(X)), f"{name} was modified"


@each(needs_y)
def test_y_as_one_column(cls, table):
    X, y = table
    expected = outcome(cls().fit(X, y), X)
    np.testing.assert_array_equal(outcome(cls().fit(X, y.to_frame()), X), expected)
    with pytest.warns(UserWarning, match="column-vector"):
        np.testing.assert_array_equal(outcome(cls().fit(X, y.to_numpy()[:, None]), X), expected)


@each(is_regressor)
def test_units_only_rescale_the_coefficients(cls, table):
    X, y = table
    units = np.array([1e13, 1e-13, 1, 1, 1, 1, 1, 1])
    expected = coef_of(cls, X, y)
    for coef in (
        coef_of(cls, X * units, y * 1e-6) * units * 1e6,
        coef_of(cls, X.assign(x0=X.x0 + 1e9), y),
    ):
        np.testing.assert_array_equal(coef != 0, expected != 0)
        np.testing.assert_allclose(coef, expected, atol=1e-3)


@each(selects, takes_gaps)
def test_a_huge_value_made_huger(cls, table):
    X, y = table
    fits = []
    for value in (1e6, 1e300, np.inf):
        X.loc[3, "x0"], X.loc[5, "x4"] = value, -value
        fits.append(cls().fit(X, y))
    assert fits[0].selected_ == fits[1].selected_ == fits[2].selected_
    assert all(np.abs(slopes(fit, X)[:2] - 1).max() < 0.35 for fit in fits)


@each(needs_y)
def test_wholly_empty_rows_are_dropped(cls, table):
    X, y = table
    rows = [-1, *range(50), -2, *range(50, 100), -3]
    padded = cls().fit(X.reindex(rows), y.reindex(rows))
    np.testing.assert_allclose(outcome(padded, X), outcome(cls().fit(X, y), X), atol=1e-9)


@each()
@pytest.mark.parametrize("names", [list("abcdefgh"), range(2001, 2009)], ids=["text", "years"])
def test_reordered_columns_are_refused_by_name(cls, names, table):
    X = table[0].set_axis(names, axis=1)
    model = cls().fit(X, table[1])
    use = model.predict if is_regressor(model) else model.transform
    with pytest.raises(ValueError, match=f"Out of place: {names[1]!r}, {names[0]!r}"):
        use(X.iloc[:, [1, 0, 2, 3, 4, 5, 6, 7]])


@each(is_regressor)
def test_score_refuses_a_shuffled_index(cls, table):
    X, y = table
    with pytest.raises(ValueError, match="another order"):
        cls().fit(X, y).score(X, y.sort_values())


@each(is_regressor, takes_gaps)
@pytest.mark.parametrize("share", [0.002, 0.3])
def test_missing_cells_in_any_form(cls, share, table):
    X, y = table
    gaps = np.random.default_rng(1).random(X.shape) < share
    gaps[0, 0] = True
    expected = coef_of(cls, X.mask(gaps), y)
    assert np.abs(expected[:2] - 1).max() < 0.6
    masked = np.ma.masked_array(np.where(gaps, 999, X), gaps)
    for given in (X.mask(gaps).astype("Float64"), masked, X.astype(object).mask(gaps, None)):
        np.testing.assert_allclose(coef_of(cls, given, y), expected, atol=1e-9)


@each(is_regressor, takes_gaps)
def test_predictions_are_finite_despite_gaps(cls, table):
    X, y = table
    new = X.head(4).assign(x0=[np.nan, np.inf, -np.inf, 0.0], x5=np.nan)
    assert np.abs(cls().fit(X, y).predict(new)).max() < 5


@each(lambda model: not takes_gaps(model))
def test_an_estimator_that_cannot_take_gaps_says_so(cls, table):
    X, y = table
    X.loc[2, "x3"] = np.nan
    with pytest.raises(ValueError, match=f"{cls.__name__} cannot take missing.*'x3'"):
        cls().fit(X, y)


@each(is_regressor)
def test_constant_and_empty_columns_get_zero_and_one_warning(cls, table):
    X, y = table
    X = X.assign(x4=3.0, x5=np.nan if takes_gaps(cls()) else 0.0)
    with pytest.warns(UserWarning, match="'x4', 'x5'") as caught:
        model = cls().fit(X, y)
    assert len(caught) == 1
    assert not slopes(model, X)[4:6].any() and slopes(model, X)[:2].all()
    assert np.isfinite(model.predict(X)).all()


@each(is_regressor)
def test_no_usable_column_gives_the_empty_model(cls, table):
    X, y = table
    with pytest.warns(UserWarning, match="Constant"):
        model = cls().fit(0 * X, y)
    assert not slopes(model, 0 * X).any() and abs(model.intercept_ - y.median()) < 0.5


@each(is_regressor, takes_gaps)
@pytest.mark.parametrize("typo", [False, True])
@pytest.mark.parametrize("kind", ["dummy", "mostly zero"])
def test_columns_without_a_qn(cls, kind, typo, table):
    X, y = table
    column = 1.0 * (X.x7 > 0.3) if kind == "dummy" else (X.x7 > 0.85) * (1 + X.x6.abs())
    y = y + 2 * column
    if typo:
        column[10] = 999
    assert abs(coef_of(cls, X.assign(x7=column), y)[7] - 2) < 0.8


@each(is_regressor, takes_gaps)
@pytest.mark.parametrize("kind", ["rating", "count"])
def test_a_tied_response(cls, kind, table):
    X, y = table
    y = (y + 3).round().clip(1, 5) if kind == "rating" else (y - 0.5).round().clip(lower=0)
    slopes = np.linalg.lstsq(X.assign(one=1), y)[0][:2]
    np.testing.assert_allclose(coef_of(cls, X, y)[:2], slopes, rtol=0.5)


@each(is_regressor)
def test_copies_of_a_column_share_its_coefficient(cls, table):
    X, y = table
    coef = coef_of(cls, X.assign(x6=X.x0, x7=X.x2 + X.x3), y)
    assert abs(coef[0] + coef[6] - 1) < 0.3 and np.abs(coef).max() < 2


@each(is_regressor)
def test_an_exact_linear_response(cls, table):
    X, _ = table
    coef = coef_of(cls, X, X.x0 + X.x1)
    np.testing.assert_allclose(coef[:2], 1, atol=0.2)
    np.testing.assert_allclose(coef[2:], 0, atol=1e-6)


@each(is_regressor)
def test_one_column(cls, table):
    X, y = table
    assert abs(coef_of(cls, X[["x0"]], y - X.x1)[0] - 1) < 0.35


@each(selects, takes_gaps)
@pytest.mark.filterwarnings("ignore:Some columns' probabilities")
def test_ten_rows_and_five_thousand_columns(cls):
    X = np.random.default_rng(0).standard_normal((10, 5000))
    model = cls().fit(X, X[:, 0] + X[:, 1])
    assert np.isfinite(model.predict(X)).all() and model.support_.sum() < 10


@each(selects, takes_gaps)
def test_pure_noise_usually_gives_an_empty_model_that_still_works(cls, table):
    X, _ = table
    noise = np.random.default_rng(5).standard_normal((20, 100))
    empty = [fit for y in noise if not (fit := cls().fit(X, y)).support_.any()]
    assert len(empty) >= 14
    assert empty[0].selected_ == [] and empty[0].transform(X).shape == (100, 0)
    assert np.ptp(empty[0].predict(X)) <= (0 if is_linear(empty[0]) else 0.3)


def stray(value):
    return lambda X: X.assign(x3=X.x3.astype(object).mask(X.index == 7, value))


BAD_X = {
    r"'town'.*Encode.*drop": lambda X: X.assign(town="Ely"),
    r"date columns: 'model'": lambda X: X.assign(model=["500", *(f"GT{k}" for k in range(99))]),
    r"'grade'.*Encode": lambda X: X.assign(grade=pd.Categorical(X.index % 3)),
    r"'day', 'wait'": lambda X: X.assign(day=pd.Timestamp("2020-01-01"), wait=pd.Timedelta("1h")),
    r"'n/a' in column 'x3'.*pd.to_numeric": stray("n/a"),
    r"'<0.01' in column 'x3'": stray("<0.01"),
    r"'3,5' in column 'x3'.*decimal=\",\"": stray("3,5"),
    r"sparse.*toarray": lambda X: sparse.csr_array(X.to_numpy()),
    r"more than one column named 'x0'": lambda X: X.rename(columns={"x1": "x0"}),
}


@each()
def test_unreadable_tables_are_refused(cls, table):
    for message, spoil in list(BAD_X.items())[7 if takes_text(cls()) else 0 :]:
        with pytest.raises(ValueError, match=message):
            cls().fit(spoil(table[0]), table[1])


BAD_Y = {
    r"y is missing \(NaN\) in 3 of 100 rows": lambda y: y.mask(y.index < 3),
    r"y is constant|only one class": lambda y: 0 * y + 4,
    r"100 rows and 99": lambda y: y[1:],
    r"shape \(100, 2\)": lambda y: np.column_stack([y, y]),
    r"same labels in another order": lambda y: y.sort_values(),
    r"y has text": lambda y: (y > 0).map({True: "yes", False: "no"}),
}


@each(needs_y)
def test_unusable_responses_are_refused(cls, table):
    for message, spoil in list(BAD_Y.items())[: -1 if is_classifier(cls()) else None]:
        with pytest.raises(ValueError, match=message):
            cls().fit(table[0], spoil(table[1]))


@each(needs_y)
def test_too_few_rows_are_refused(cls, table):
    with warnings.catch_warnings(action="error"), pytest.raises(ValueError, match="n_samples=2"):
        cls().fit(table[0][:2], [0, 1])


@each()
def test_nonsense_is_refused_for_every_option(cls, table):
    for option in cls().get_params():
        with pytest.raises(ValueError, match=option):
            cls(**{option: "nonsense"}).fit(*table)


@each(is_regressor)
def test_a_series_with_the_fitted_labels_is_one_row(cls, table):
    X, y = table
    model = cls().fit(X, y)
    np.testing.assert_array_equal(model.predict(X.iloc[3]), model.predict(X.iloc[[3]]))

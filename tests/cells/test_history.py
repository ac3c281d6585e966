"""A subject's other rows as witnesses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from estimators import each, needs_y, takes_text
from grlit import CellCleaner, RefinedGRALasso
from grlit.plots import plot_cell

ROLES = {"subject": "id", "order": "day"}


def panel(seed=0, subjects=100, visits=7):
    """Uneven visits; a constant column, one that wanders, and one with lasting changes."""
    rng, n = np.random.default_rng(seed), subjects * visits

    def each_subject(values):
        return np.repeat(values, visits)

    gaps = rng.choice([10, 30, 90], (subjects, visits))
    X = pd.DataFrame({"id": each_subject(np.arange(subjects)), "day": gaps.cumsum(axis=1).ravel()})
    X["school"] = each_subject(rng.integers(9, 18, subjects)).astype(float)
    walk = (rng.standard_normal(gaps.shape) * np.sqrt(gaps / 30)).cumsum(axis=1).ravel()
    X["weight"] = (each_subject(rng.normal(75, 14, subjects)) + 0.7 * walk).round(1)
    promoted = np.tile(np.arange(visits), subjects) >= each_subject(rng.integers(2, 30, subjects))
    pay = each_subject(rng.normal(8, 0.5, subjects)) + 0.6 * promoted + rng.normal(0, 0.03, n)
    return X.assign(pay=np.exp(pay).round())


def spoilt(X):
    X, cells = X.copy(), {(3, "school"), (17, "weight"), (30, "weight"), (31, "weight")}
    X.loc[3, "school"] += 4 if X.school[3] < 13 else -4
    for row, by in {17: 20, 30: 22, 31: 16}.items():
        X.loc[row, "weight"] += by if X.weight[row] < 75 else -by
    return X, cells


def cells_of(listed):
    return set(zip(listed.row, listed.column, strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_typos_are_found_and_lasting_changes_are_not(seed):
    X, cells = spoilt(right := panel(seed))
    listed = CellCleaner(**ROLES).fit(X).outliers()
    is_last = X.index[X.id.diff(-1) != 0]  # a change at the last visit has no later witness
    assert cells_of(listed[~listed.row.isin(is_last)]) == cells and len(listed) <= len(cells) + 1
    assert not cells & cells_of(CellCleaner().fit(X.drop(columns="id")).outliers())
    for row, column, expected in listed[["row", "column", "expected"]].to_numpy():
        assert column == "pay" or abs(expected - right.loc[row, column]) < 3


FORMS = {
    "shuffled": lambda X: X.sample(frac=1, random_state=0),
    "text subjects": lambda X: X.assign(id="no. " + X.id.astype(str)),
    "in the index": lambda X: X.set_index(["id", "day"]),
    "dates": lambda X: X.assign(day=pd.Timestamp(0, tz="Asia/Tokyo") + X.day * pd.Timedelta("1D")),
    "dates as text": lambda X: X.assign(day=pd.to_datetime(X.day, unit="D").astype(str)),
    "periods": lambda X: X.assign(day=pd.to_datetime(X.day, unit="D").dt.to_period("D")),
    "time spans": lambda X: X.assign(day=pd.to_timedelta(X.day, unit="h")),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_form_of_subject_and_order_does_not_matter(form):
    X, columns = spoilt(panel())[0], ["school", "weight", "pay"]
    plain = CellCleaner(**ROLES).fit(X).cell_proba_[columns]
    cleaner = CellCleaner(**ROLES).fit(other := form(X))
    found = cleaner.cell_proba_[columns].sort_index()
    np.testing.assert_array_equal(found > 0.9, plain > 0.9)
    assert len(plot_cell(cleaner, *cleaner.outliers().iloc[0, :2]).get_xticks()) == 7
    assert pickle.loads(pickle.dumps(cleaner)).outliers().equals(cleaner.outliers())
    assert cleaner.transform(other).iloc[:, 0].equals(other.iloc[:, 0]) or "id" not in other


def test_the_evidence_and_the_picture_show_the_visits():
    X = spoilt(panel())[0]
    cleaner = CellCleaner(**ROLES).fit(X)
    evidence = cleaner.outliers().set_index("row").evidence[30]
    assert all(f"{X.weight[k]:g} at day {X.day[k]}" in evidence for k in (29, 32))
    drawn = plot_cell(cleaner, 17, "weight").lines[0].get_xydata()
    np.testing.assert_allclose(drawn, X.loc[[14, 15, 16, 18, 19, 20], ["day", "weight"]])


def test_a_gap_is_filled_from_the_visits():
    X = panel()
    filled = CellCleaner(**ROLES).fit_transform(
        X.mask((X.index % 10 == 0)[:, None] & (X.columns > "q"))
    )
    assert filled.school.equals(X.school) and (filled.weight - X.weight).abs().max() < 5


def test_rows_without_a_history_are_judged_as_before():
    X = panel()[::7].assign(id=lambda X: X.id.mask(X.id < 5), day=lambda X: X.day.mask(X.id == 9))
    X.loc[70, "weight"] *= 10
    plain = CellCleaner().fit(X.drop(columns="id")).cell_proba_
    np.testing.assert_allclose(CellCleaner(**ROLES).fit(X).cell_proba_[plain.columns], plain)


def test_new_rows_are_judged_with_their_own_subject_only():
    cleaner, (new, cells) = CellCleaner(**ROLES).fit(panel(1)), spoilt(panel(2))
    assert cells <= cells_of(cleaner.outliers(X=new))
    assert cleaner.outliers(X=new.loc[[17]]).empty and cleaner.outliers(X=new[:0:-7]).empty
    alone, among = (
        cleaner.outliers(0, X=rows).query("13 < row < 21") for rows in (new[14:21], new)
    )
    np.testing.assert_allclose(alone.probability, among.probability, rtol=1e-3)


def test_defaults_arrays_and_a_long_table():
    X, cells = spoilt(panel(subjects=900))
    assert cells <= cells_of(CellCleaner(subject="id").fit(X.drop(columns="day")).outliers())
    by_place = CellCleaner(subject=0, order=1).fit(X[::-1].to_numpy())
    assert by_place.cell_proba_[::-1][17, 3] > 0.5
    series = pd.DataFrame({"t": range(500), "level": np.sin(np.arange(500) / 20).round(2)})
    series.loc[94, "level"] = 0.5
    assert CellCleaner(order="t").fit(series).outliers().row.tolist() == [94]


@each(takes_text, needs_y)
@pytest.mark.filterwarnings("error")
def test_a_regression_uses_the_history_and_never_the_subject(cls):
    X, cells = spoilt(right := panel())
    y = right.weight / 5 + np.random.default_rng(0).normal(0, 2, len(X)) + X.id / 30
    model = cls(**ROLES).fit(X, y > y.median() if hasattr(cls, "predict_proba") else y)
    assert cells <= cells_of(model.outliers()) and "id" not in model.selected_
    predict = getattr(model, "decision_function", model.predict)
    assert (
        abs(predict(X)[17] - predict(right)[17])
        < abs(predict(X[17:18])[0] - predict(right)[17]) / 4
    )


def test_the_subject_serves_as_groups():
    X, rng = panel(), np.random.default_rng(0)
    y = X.weight / 5 + np.repeat(rng.normal(0, 2, 100), 7) + rng.standard_normal(700)
    model = RefinedGRALasso(penalty_factor={"weight": 0})
    own = clone(model).set_params(**ROLES).fit(X, y).summary().std_error["weight"]
    grouped = model.fit(X.drop(columns="id"), y, X.id).summary().std_error["weight"]
    assert own == pytest.approx(grouped, rel=0.1)
    assert own > 1.7 * model.fit(X.drop(columns="id"), y).summary().std_error["weight"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subject": "who"}, "subject names 'who'"),
        ({"subject": "id", "order": "id"}, "both name 'id'"),
        ({"subject": "id", "order": "when"}, r"'when' holds '01/02/2024'.*pd.to_datetime"),
        ({"subject": [1, 2]}, "add them to X"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        CellCleaner(**options).fit(panel().assign(when="01/02/2024"))

"""What the estimators do with verdicts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score

from estimators import each, takes_text
from grlit import AdditiveGRALasso, CellCleaner, RefinedGRALasso, RefinedGRALassoSurvival
from grlit.inputs.table import read_cell
from grlit.inputs.verdicts import find_verdicts, read_verdicts
from grlit.refined.base import regression_of

pytestmark = pytest.mark.filterwarnings("ignore:Replacing wrong", "error:.*match no cell")


def as_verdicts(*lines):
    return pd.DataFrame(lines, columns=["row", "column", "value", "verdict"])


@pytest.fixture
def ward():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"wt": rng.normal(75, 9, 200).round(), "stay": rng.poisson(14, 200)})
    X["sex"] = rng.choice(["female", "male"], 200)
    y = (X.wt / 5 + (X.sex == "male") + rng.standard_normal(200)).rename("score")
    X.loc[[1, 2], "wt"], X.loc[3, "stay"], X.loc[4, "sex"] = [720, -999], 95, "femal"
    lines = [(1, "wt", 720, 72), (2, "wt", -999, "wrong"), (3, "stay", 95, "right")]
    return X, y, as_verdicts(*lines, (4, "sex", "femal", "female"))


@each(takes_text)
def test_a_verdict_equals_an_edit_and_is_not_listed_again(cls, ward):
    X, y, verdicts = ward
    y = y > y.median() if hasattr(cls, "predict_proba") else y
    before, edited = X.copy(), X.replace({720: 72, -999: np.nan, "femal": "female"})
    assert len(cls().fit(X, y).outliers()) >= 4
    model = pickle.loads(pickle.dumps(cls(verdicts=verdicts).fit(X, y)))
    for listed in (model.outliers(0), model.outliers(0, X=X)):
        assert listed.merge(verdicts, on=["row", "column"]).empty
    same = cls(verdicts=verdicts[2:3]).fit(edited, y)
    if cls is CellCleaner:
        cleaned = model.transform(X)
        assert [cleaned.wt[1], cleaned.stay[3], cleaned.sex[4]] == [72, 95, "female"]
        pd.testing.assert_frame_equal(cleaned, same.transform(edited), atol=0.01)
    else:
        name = "predict_proba" if hasattr(cls, "predict_proba") else "predict"
        np.testing.assert_allclose(getattr(model, name)(X), getattr(same, name)(edited), atol=0.1)
    assert X.equals(before) and model.verdicts.equals(verdicts)


@pytest.mark.parametrize("n", [300, 9000])
@pytest.mark.parametrize("values", [[95, 99, 104, 90], [999] * 4])
def test_right_teaches_that_such_values_occur(n, values):
    X = pd.DataFrame(np.random.default_rng(0).poisson(14, (n, 2)), columns=["stay", "other"])
    X.loc[:3, "stay"], X.loc[9, "stay"], X.loc[8, "other"] = values, 14000, values[0]
    assert {0, 1, 2, 3} <= set(CellCleaner().fit(X).outliers().row)
    verdicts = as_verdicts(*((k, "stay", values[k], "right") for k in (0, 1)))
    assert set(CellCleaner(verdicts=verdicts).fit(X).outliers().row) == {8, 9}


def test_next_months_row_does_not_inherit_it(ward):
    X, _, verdicts = ward
    later = X.assign(wt=X.wt.replace({720: 830, -999: 80}), stay=14, sex="male")
    cleaner = CellCleaner(verdicts=verdicts).fit(X)
    assert cleaner.transform(later).wt[1:3].tolist() == [83, 80]
    assert len(cleaner.outliers(X=X.set_axis(X.index + 1000))) == 3
    for other in (X.set_axis(X.index + 1000), X.assign(wt=later.wt)):
        with pytest.warns(UserWarning, match="of the 4 verdicts match no cell"):
            CellCleaner(verdicts=verdicts).fit(other)
    CellCleaner(verdicts=verdicts).fit(X[3:])  # a fold, and a table that was corrected, are fine
    CellCleaner(verdicts=verdicts).fit(X.replace({720: 72, -999: np.nan}))


def test_arrays_polars_and_cross_validation(ward):
    import polars

    X, y, verdicts = ward
    by_place = verdicts[:3].replace({"column": {"wt": 0, "stay": 1}})
    cleaned = CellCleaner(verdicts=by_place).fit_transform(X.to_numpy()[:, :2].astype("f4"))
    assert cleaned[1, 0] == 72 and cleaned[3, 1] == 95
    cleaner = CellCleaner(verdicts=verdicts).set_output(transform="polars")
    cleaned = cleaner.fit_transform(polars.from_pandas(X.astype({"sex": "category"})))
    assert cleaned["sex"][4] == "female" and cleaned["wt"][1] == 72
    assert cross_val_score(RefinedGRALasso(verdicts=verdicts), X, y, cv=2).min() > 0.5


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize("cls", [RefinedGRALasso, AdditiveGRALasso])
@pytest.mark.filterwarnings("error")
def test_verdicts_on_responses(cls, link, ward):
    X, y = ward[0][5:], ward[1][5:]
    typed = y.mask(y.index == 7, -999).mask(y.index == 8, 150).mask(y.index == 9, 60)
    lines = (7, "score", -999, "wrong"), (8, "score", 150, y[8]), (9, "score", 60, "right")
    options = {"link": link, "penalty_factor": {"wt": 0, "sex": 0, "stay": np.inf}}
    model = cls(verdicts=as_verdicts(*lines), **options).fit(X, typed)
    assert "score" not in model.outliers(response=True).column.tolist()
    assert np.isnan(model.row_proba_[7]) and model.row_proba_[9] == 0
    same = cls(trust_y=True, **options).fit(X.drop(7), y.mask(y.index == 9, 60).drop(7))
    assert np.mean(model.predict(X)) == pytest.approx(np.mean(same.predict(X)), abs=0.06)


def test_verdicts_on_times(ward):
    X, rng = ward[0][5:], np.random.default_rng(0)
    time = (30 * rng.exponential(np.exp(-(X.wt - 75) / 9).clip(upper=2))).round()
    y = pd.DataFrame({"event": rng.random(195) < 0.8, "time": time}, X.index)
    y.loc[[7, 8, 9], "time"], y.loc[8, "event"] = 9999, False
    lines = (7, "time", 9999, "wrong"), (8, "time", 9999, 12), (9, "time", 9999, "right")
    model = RefinedGRALassoSurvival(verdicts=as_verdicts(*lines)).fit(X, y)
    y.loc[8, "time"] = 12
    same = RefinedGRALassoSurvival(verdicts=as_verdicts(lines[2])).fit(X.drop(7), y.drop(7))
    assert (
        model.outliers(response=True).empty
        and regression_of(model).predictor.baseline[0][-1] == 9999
    )
    np.testing.assert_allclose(model.coef_, same.coef_, atol=2e-3)


@each(takes_text)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trusted": {"wt": [9]}}, "use verdicts="),
        ({"verdicts": "cells.xlsx"}, "read_review"),
        ({"verdicts": as_verdicts((1, "wt", 720, "fine"))}, "row 1, column 'wt' is 'fine'"),
        ({"verdicts": as_verdicts((1, "wt", 720, True))}, "is True"),
        ({"verdicts": as_verdicts((4, "sex", "femal", "rihgt"))}, "one of its levels"),
        ({"verdicts": as_verdicts((1, "wt", 720, 72), (1, "wt", 720, "right"))}, "two verdicts"),
    ],
)
def test_refusals(cls, options, message, ward):
    with pytest.raises(ValueError, match=message):
        cls(**options).fit(ward[0], ward[1] > 15)


@pytest.mark.parametrize("cls", [CellCleaner, RefinedGRALasso])
def test_a_verdict_holds_only_for_the_row_that_was_reviewed(cls, ward):
    X, y, _ = ward
    model = cls(verdicts=as_verdicts((2, "wt", -999, 99))).fit(X, y)
    model = pickle.loads(pickle.dumps(model))

    def use(rows):
        return model.transform(rows).wt[2] if cls is CellCleaner else model.predict(rows)[2]

    settled = use(X[:9].replace({-999: 99}))
    for same in (X, X[:9].convert_dtypes(), X.astype({"wt": "f4", "stay": str, "sex": "category"})):
        assert use(same) == pytest.approx(settled)
    other_sex = X.sex.replace({"male": "female", "female": "male"})
    for batch in (X.assign(stay=X.stay + 1), X.assign(sex=other_sex)):
        assert use(batch) < 0.9 * settled and 2 in model.outliers(X=batch).row.tolist()


def test_a_verdict_on_a_held_out_row_holds_there(ward):
    X, _, verdicts = ward
    assert CellCleaner(verdicts=verdicts).fit(X[9:]).transform(X[:9]).wt[1] == 72


@pytest.mark.parametrize("index", [np.arange(200), np.arange(200) % 50])
def test_a_fold_without_the_reviewed_rows_is_no_wrong_table(index, ward):
    X = ward[0].set_axis(index)
    X.iloc[150, 0] = -999  # nobody has reviewed this one
    for verdicts in (ward[2], ward[2][1:2]):
        CellCleaner(verdicts=verdicts).fit(X[100:])
    with pytest.warns(UserWarning, match="match no cell"):
        CellCleaner(verdicts=verdicts.assign(row="P2")).fit(X)


@pytest.mark.parametrize("cls", [RefinedGRALasso, AdditiveGRALasso])
def test_a_wrong_exposure_leaves_its_row_out(cls, ward):
    X, rng = ward[0][5:], np.random.default_rng(0)
    y = pd.Series(rng.poisson(X.stay * np.exp((X.wt - 75) / 20)), X.index)
    X = X.assign(stay=X.stay.mask(X.index == 7, 9999))
    options = {"link": "log", "exposure": "stay"}
    listed = cls(**options).fit(X, y).outliers().query("column == 'stay'")
    model = cls(verdicts=listed.assign(verdict="wrong"), **options).fit(X, y)
    same = cls(**options).fit(X.drop(7), y.drop(7))
    assert listed.row.tolist() == [7] and np.isnan(model.row_proba_[7])
    assert 7 not in model.outliers(response=True).row.tolist()
    np.testing.assert_allclose(model.predict(X.drop(7)), same.predict(X.drop(7)), rtol=0.02)
    assert model.predict(X)[2] == pytest.approx(model.predict(X.assign(stay=14))[2])


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("level", ["female", "diverse", "night"])
def test_a_true_level_needs_no_other_row(level, dtype, ward):
    X, y, _ = ward
    X = X.assign(sex=X.sex.replace({"male": "night"})).astype({"sex": dtype})
    verdicts = as_verdicts((4, "sex", "femal", level))
    model = RefinedGRALasso(verdicts=verdicts).fit(X, y)
    assert model.predict(X.loc[[4]])[0] == pytest.approx(model.predict(X)[4])
    assert CellCleaner(verdicts=verdicts).fit(X).transform(X.loc[[4]]).sex[4] == level


def test_a_new_level_joins_an_enum(ward):
    import polars

    X = polars.from_pandas(ward[0]).cast({"sex": polars.Enum(["male", "female", "femal"])})
    cleaner = CellCleaner(verdicts=as_verdicts((4, "sex", "femal", "diverse")))
    assert cleaner.set_output(transform="polars").fit_transform(X)["sex"][4] == "diverse"


@pytest.mark.parametrize("verdict", [72, "wrong"])
def test_an_empty_verdict_of_a_nullable_type_is_skipped(verdict, ward):
    verdicts = as_verdicts((1, "wt", 720, verdict), (2, "wt", -999, None)).convert_dtypes()
    listed = CellCleaner(verdicts=verdicts).fit(ward[0]).outliers()
    assert listed.query("column == 'wt'").row.tolist() == [2]


def test_each_cell_is_read_a_few_times_however_many_rows_share_a_label(monkeypatch):
    n, read = 400, []
    X = pd.DataFrame({"x": np.arange(n), "town": ["Ely", "Eyl"] * (n // 2)}, np.zeros(n, int))
    lines = [(0, "x", k, k + 1) for k in range(n)] + [(0, "town", "Eyl", "Ely")] * (n // 2)
    monkeypatch.setattr("grlit.inputs.verdicts.read_cell", lambda x: read.append(x) or read_cell(x))
    assert len(find_verdicts(X, read_verdicts(as_verdicts(*lines)))) == 1.5 * n
    assert len(read) < 10 * n

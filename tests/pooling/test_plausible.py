"""Plausible tables: what is drawn, what is left alone, and whether the intervals hold."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError

from estimators import monte_carlo
from grlit import CellCleaner
from grlit.cells.draws import draw_scores

STUDIES = runpy.run_path(Path(__file__).parents[2] / "nbs/pooling/_models.py")


@pytest.fixture
def people():
    rng, n = np.random.default_rng(0), 300
    sex = rng.choice(["f", "m"], n)
    height = rng.normal(np.where(sex == "m", 182, 164), 5).round()
    columns = {
        "id": [f"p{k}" for k in range(n)],
        "seen": pd.date_range("2020-01-01", periods=n),
        "sex": sex,
        "town": pd.Categorical(rng.choice(list("abc"), n), list("cba"), ordered=True),
        "height": height,
        "weight": rng.normal(height - 100, 6).round(1),
        "smokes": pd.array(rng.random(n) < 0.3, "boolean"),
        "children": rng.poisson(1.5, n),
    }
    return pd.DataFrame(columns).set_axis(np.arange(n) * 2)


def drawn(X, n_tables=4, **options):
    return CellCleaner(**options).fit(X).plausible_tables(X, n_tables)


def test_a_table_without_gaps_or_doubts_comes_back_exactly(people):
    for table in drawn(people, trusted=["height", "weight", "children"]):
        pd.testing.assert_frame_equal(table, people)


def test_gaps_get_values_of_their_columns_and_nothing_else_changes(people):
    names = ["sex", "town", "height", "smokes"]
    X = people.copy()
    for k, name in enumerate(names):
        X.loc[X.index[40 * k : 40 * k + 40], name] = None
    before, tables = X.copy(), drawn(X, trusted=["height", "weight", "children"])
    for table in tables:
        assert table.notna().all(axis=None) and table.dtypes[:4].equals(X.dtypes[:4])
        for name in names:
            assert set(table[name]) <= set(X[name].dropna())
            assert (table[name] == X[name])[X[name].notna()].all()
        pd.testing.assert_frame_equal(table.drop(columns=names), X.drop(columns=names))
        assert (table.sex == people.sex)[:40].mean() > 0.75
    assert all(not tables[0][name].equals(tables[1][name]) for name in names[1:])
    pd.testing.assert_frame_equal(X, before)


def test_a_sure_slip_is_put_right_and_a_code_is_drawn(people):
    X = people.copy()
    X.loc[0, "height"] *= 10
    X.loc[2, "weight"] = 999
    tables = drawn(X, 10)
    assert {table.height[0] for table in tables} == {people.height[0]}
    weights = {table.weight[2] for table in tables}
    assert len(weights) > 5 and weights <= set(people.weight)


def test_a_doubtful_cell_is_replaced_as_often_as_it_is_wrong(people):
    cleaner = CellCleaner().fit(people)
    X = people.assign(weight=people.weight + np.linspace(0, 40, 300) * (people.index % 10 == 0))
    listed = cleaner.outliers(0.1, X=X).query("probability < 0.9 and column == 'weight'")
    changed = np.mean(
        [own.weight[listed.row] != X.weight[listed.row] for own in cleaner.plausible_tables(X, 60)],
        axis=0,
    )
    assert len(listed) > 2
    np.testing.assert_allclose(changed, listed.probability, atol=0.2)


def test_what_the_user_knows_holds(people):
    X = people.assign(dose=np.linspace(1, 50, 300).round(1).astype(object))
    X.loc[[0, 2, 4, 6], "weight"] = 250, 251, 252, -1
    X.loc[8, ["height", "dose"]] = 400, "<0.5"
    verdicts = pd.DataFrame(
        {
            "row": [0, 2, 4],
            "column": "weight",
            "value": [250, 251, 252],
            "verdict": ["right", 77, "wrong"],
        }
    )
    options = {"bounds": {"height": (160, 190)}, "missing_values": [-1], "verdicts": verdicts}
    for table in drawn(X, **options):
        assert (
            table.weight[[0, 2]].tolist() == [250, 77]
            and table.weight[[4, 6]].between(40, 250).all()
        )
        assert table.height.between(160, 190).all() and table.dose[8] < 0.5


def test_computed_columns_follow_and_fill_their_sources(people):
    X = people.assign(bmi=lambda t: 1e4 * t.weight / t.height**2)
    X.loc[:80, ["weight", "bmi"]] = np.nan
    X.loc[100:110, "weight"] = np.nan
    X.loc[120, ["height", "bmi"]] = 999, 1e4 * X.weight[120] / 999**2
    tables = drawn(X)
    for table in tables:
        np.testing.assert_allclose(table.bmi, 1e4 * table.weight / table.height**2, rtol=5e-3)
        np.testing.assert_allclose(table.weight.loc[100:110], people.weight.loc[100:110], atol=0.5)
    assert not tables[0].bmi.equals(tables[1].bmi) and tables[0].height[120] < 210


def test_a_subject_keeps_its_level_and_its_constants():
    rng, who = np.random.default_rng(0), np.arange(400) // 5
    true = pd.DataFrame(
        {"who": who, "when": np.arange(400) % 5, "born": rng.integers(1940, 2000, 80)[who]}
    )
    true["wage"] = rng.normal(rng.normal(50, 10, 80)[who], 1)
    X = true.assign(
        born=true.born.mask((true.when > 0) | (who < 5)), wage=true.wage.mask(true.index % 7 == 0)
    )
    for table in drawn(X, subject="who", order="when"):
        assert (table.born == true.born)[who >= 5].all() and table.groupby(
            "who"
        ).born.nunique().max() == 1
        assert (table.wage - true.wage)[X.wage.isna()].std() < 3


def test_the_seed_fixes_the_tables_and_a_few_new_rows_borrow_the_old(people):
    cleaner, X = CellCleaner().fit(people), people[:3].assign(weight=np.nan)
    first, again, other = (cleaner.plausible_tables(X, 30, seed) for seed in (1, 1, 2))
    assert all(map(pd.DataFrame.equals, first, again)) and not first[0].equals(other[0])
    weights = np.array([table.weight for table in first])
    np.testing.assert_allclose(weights.mean(axis=0), X.height - 100, atol=5)
    assert (weights.std(axis=0) > 3).all()


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    true = rng.normal(rng.standard_normal((50, 1)), 0.4, (50, 150))
    gaps = rng.random(true.shape) < 0.05
    for table in drawn(np.where(gaps, np.nan, true), 2):
        assert isinstance(table, np.ndarray) and 0.4 < np.std((table - true)[gaps]) < 0.85


def test_a_polars_table_comes_back_as_from_transform(people):
    X = pl.from_pandas(
        people[["sex", "height"]].mask(
            people.index.to_series().lt(20).to_frame().to_numpy() & [True, False]
        )
    )
    cleaner = CellCleaner().set_output(transform="polars").fit(X)
    table = cleaner.plausible_tables(X, 1)[0]
    assert type(table) is type(cleaner.transform(X)) and table["sex"].null_count() == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([4, 9, 40]), st.integers(1, 5), st.floats(0, 0.7))
def test_any_small_untidy_table_is_filled(seed, n, p, share):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(0, rng.choice([0, 1, 8], p), (n, p)).round(rng.integers(3))
    X = (
        pd.DataFrame(values)
        .add_prefix("x")
        .assign(level=rng.choice(["a", "b", "c"], n, p=[0.8, 0.1, 0.1]))
    )
    X[3:] = X[3:].mask(rng.random((n - 3, p + 1)) < share)
    for table in drawn(X, 2, trusted=["x0"]):
        assert np.isfinite(table.iloc[:, :p]).all(axis=None) and set(table.level.dropna()) <= set(
            "abc"
        )


def test_bad_calls_are_refused(people):
    with pytest.raises(NotFittedError):
        CellCleaner().plausible_tables(people)
    with pytest.raises(ValueError, match="n_tables"):
        drawn(people, 0)
    with pytest.raises(ValueError, match="fill"):
        CellCleaner(fill="no").fit(people)


def test_without_filling_wrong_cells_are_blank_and_gaps_stay(people):
    X = people.assign(square=people.height**2)
    X.loc[0, ["height", "square"]] = 1800, 1800**2
    X.loc[[2, 4, 6], "weight"] = -1, 300, np.nan
    X.loc[8, "smokes"] = None
    verdicts = pd.DataFrame({"row": [4], "column": "weight", "value": 300, "verdict": 80})
    cleaner = CellCleaner(fill=False, missing_values=[-1], verdicts=verdicts)
    expected = X.copy()
    expected.loc[0, ["height", "square"]] = expected.loc[2, "weight"] = np.nan
    expected.loc[4, "weight"] = 80
    for table in (cleaner.fit_transform(X), cleaner.transform(X)):
        pd.testing.assert_frame_equal(table, expected)


@pytest.mark.parametrize("model", STUDIES["MODELS"])
@monte_carlo("runs, least", (4, 0.5), (100, 0.86))
def test_pooled_intervals_cover(model, runs, least):
    found = pd.DataFrame(
        STUDIES["one_study"](model, 1000 + seed, n_tables=3) for seed in range(runs)
    )
    assert found.covers.mean() >= least
    assert found.estimate.median() == pytest.approx(STUDIES["MODELS"][model][2], rel=0.25)


def test_a_row_below_a_band_of_tied_donors_still_finds_one():
    rng = np.random.default_rng(0)
    size = np.float32([np.append([-1] * 10, np.arange(390) > 300)])
    score = np.float32(rng.normal(0, 2 + size[0]))
    found = draw_scores(score, size[:0], size, np.arange(10, 400), np.arange(10), rng)
    assert np.isclose(found[:, None], score[10:], atol=1e-5).any(axis=1).all()

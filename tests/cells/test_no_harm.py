"""What real columns look like is kept, and what contradicts them is found.

The ablation study runs these too, so each takes nothing but a seed.
"""

import warnings

import numpy as np
import pandas as pd
import pytest

from grlit import CellCleaner, RefinedGRALasso, RefinedGRALassoClassifier

pytestmark = [
    pytest.mark.parametrize("seed", range(3)),
    pytest.mark.filterwarnings("ignore:Replacing wrong cells"),
]


def draw(seed, n, **columns):
    """Return a frame of these columns, with `seed` unrelated ones beside them."""
    rng = np.random.default_rng([seed, n])
    return pd.DataFrame(columns | {f"other {k}": rng.normal(50, 10, n) for k in range(seed % 3)})


def listed(X, column):
    return CellCleaner().fit(X).outliers().query("column == @column").set_index("row").sort_index()


def birds(seed, crows):
    species = np.repeat(["wren", "crow"], [300 - crows, crows])
    mass = np.where(species == "wren", 10, 500) * np.random.default_rng(seed).normal(1, 0.05, 300)
    return draw(seed, 300, species=species, mass=mass)


def test_crows_are_kept_and_a_wren_of_their_mass_is_listed(seed):
    for crows in (150, 60, 15):
        X = birds(seed, crows)
        assert listed(X, "mass").empty
        X.loc[0, "mass"] = 505
        assert listed(X, "mass").index.tolist() == [0]


def test_a_large_subgroup_needs_no_explanation(seed):
    assert listed(birds(seed, 60).drop(columns="species"), "mass").empty


def test_doses_are_kept_and_get_their_slope(seed):
    rng = np.random.default_rng(seed)
    X = draw(seed, 400, dose=np.repeat([0, 1, 10, 100], 100), age=rng.normal(50, 10, 400))
    y = 0.05 * X.dose + 0.1 * X.age + rng.standard_normal(400)
    assert listed(X, "dose").empty
    assert RefinedGRALasso().fit(X, y).coef_[0] == pytest.approx(0.05, abs=0.005)


def test_a_common_value_is_kept_though_it_lies_far_out(seed):
    visits = np.random.default_rng(seed).poisson(9, 400)
    visits[:20] = 52  # every week
    assert listed(draw(seed, 400, visits=visits), "visits").empty


def test_a_round_or_repeated_value_is_no_code(seed):
    rng = np.random.default_rng(seed)
    columns = {
        "wind": np.where(rng.random(400) < 0.1, 360, 10 * rng.integers(1, 37, 400)),
        "price": np.where(rng.random(400) < 0.02, 1000, rng.lognormal(4, 0.9, 400).round()),
        "acres": np.where(rng.random(400) < 0.06, 0.5, rng.uniform(0.1, 0.3, 400).round(2)),
        "saturation": np.minimum(rng.normal(97, 2, 400).round(), 99),
        "frost": rng.normal(8, 4, 400).round(),
        "opinion": rng.choice([-1, 0, 1], 400, p=[0.08, 0.6, 0.32]),
    }
    assert not set(CellCleaner().fit(draw(seed, 400, **columns)).outliers().column) & set(columns)


def test_a_long_tail_is_kept(seed):
    rng = np.random.default_rng(seed)
    X = draw(seed, 1000, claim=rng.pareto(1.4, 1000) + 1, town=rng.lognormal(8, 2, 1000))
    np.testing.assert_allclose(CellCleaner().fit_transform(X).sum(), X.sum(), rtol=0.02)


def test_rain_is_kept_however_many_days_are_dry(seed):
    rng = np.random.default_rng(seed)
    for dry in (0.7, 0.85, 0.9):
        X = draw(seed, 400, rain=(rng.random(400) > dry) * rng.gamma(0.7, 10, 400))
        assert listed(X, "rain").empty


def test_a_code_may_fill_a_third_of_its_column(seed):
    rng = np.random.default_rng(seed)
    weight = rng.normal(170, 22, 1200).round()
    weight[:420] = 999
    found = listed(draw(seed, 1200, weight=weight), "weight")
    assert found.index.tolist() == list(range(420)) and set(found.reason) == {"code for unknown"}


def test_negative_codes_among_counts_are_found(seed):
    rng = np.random.default_rng(seed)
    count = rng.poisson(6, 600)
    count[:30] = rng.choice([-1, -3], 30)
    found = listed(draw(seed, 600, count=count), "count")
    assert found.index.tolist() == list(range(30)) and set(found.reason) == {"code for unknown"}


def test_no_unit_is_named_on_a_loose_fit(seed):
    rng = np.random.default_rng(seed)
    age = rng.normal(50, 10, 400)
    true = rng.normal(60 + 0.8 * age, 15).round()
    glucose = np.append((true[:20] / 18).round(1), true[20:])
    found = listed(draw(seed, 400, glucose=glucose, age=age), "glucose")
    assert found.index.tolist() == list(range(20)) and set(found.reason) == {
        "too low for its column"
    }
    by_row = np.mean((60 + 0.8 * age[:20] - true[:20]) ** 2)
    assert np.mean((found.expected - true[:20]) ** 2) < 1.15 * by_row


def test_one_value_names_no_unit(seed):
    height = np.random.default_rng(seed).normal(172, 4, 300).round()
    height[0] = 172 / 2.54
    assert listed(draw(seed, 300, height=height), "height").reason[0] == "too low for its column"


def test_a_habit_of_one_unit_is_named(seed):
    height = np.random.default_rng(seed).normal(172, 9, 300).round()
    height[:15] /= 2.54
    found = listed(draw(seed, 300, height=height), "height")
    assert found.index.tolist() == list(range(15)) and found.reason.str.contains("inches").all()


def test_a_sum_fills_its_gaps_exactly_and_exposes_a_wrong_total(seed):
    parts = np.random.default_rng(seed).normal(150, 30, (3, 300))
    X = draw(seed, 300, a=parts[0], b=parts[1], c=parts[2], total=parts.sum(axis=0))
    X.loc[:29, "a"] = np.nan
    np.testing.assert_allclose(CellCleaner().fit_transform(X).a, parts[0], atol=0.05)
    X.loc[100, "total"] *= 1.3
    assert listed(X, "total").expected.to_dict() == {
        100: pytest.approx(parts[:, 100].sum(), abs=0.5)
    }


def test_sums_of_skewed_parts_and_products_are_exact_too(seed):
    a, b = np.random.default_rng(seed).lognormal(4, 0.6, (2, 300))
    for whole in (a + b, a * b):
        X = draw(seed, 300, a=np.where(np.arange(300) < 10, np.nan, a), b=b, whole=whole)
        np.testing.assert_allclose(CellCleaner().fit_transform(X).a, a, rtol=0.01)


def test_the_season_judges_a_temperature(seed):
    month = np.arange(360) % 12 + 1
    noise = np.random.default_rng(seed).normal(0, 1.5, 360)
    X = draw(seed, 360, month=month, celsius=11 - 9 * np.cos(np.pi * (month - 1) / 6) + noise)
    X.loc[[0, 6], "celsius"] = 18, np.nan
    assert listed(X, "celsius").index.tolist() == [0]
    assert CellCleaner().fit_transform(X).celsius[6] == pytest.approx(20, abs=1)


def test_a_gross_value_leaves_no_trace_in_a_prediction(seed):
    rng = np.random.default_rng(seed)
    size = rng.lognormal(3, 1.2, 300)
    X = draw(seed, 300, size=size, twin=size * rng.lognormal(0, 0.1, 300))
    model = RefinedGRALasso().fit(X, y := 0.1 * size + rng.standard_normal(300))
    for factor in (1e2, 1e4, 1e8):
        far = factor * size.max()
        for row in (X[:1].assign(size=far), X[:1].assign(size=far, twin=far)):
            assert y.min() < model.predict(row)[0] < y.max()


def test_cells_that_contradict_four_near_copies_are_found(seed):
    rng = np.random.default_rng(seed)
    for n, p, share, least in [(1000, 20, 0.06, 0.9), (120, 20, 0.06, 0.7), (120, 300, 0.03, 0.85)]:
        shared = np.repeat(rng.standard_normal((n, p // 5)), 5, axis=1)
        X = np.sqrt(0.94) * shared + np.sqrt(0.06) * rng.standard_normal((n, p))
        wrong = rng.random((n, p)) < share
        cleaner = CellCleaner().fit(np.where(wrong, -np.sign(X) * rng.normal(2, 0.3, (n, p)), X))
        found = cleaner.cell_proba_ > 0.5
        assert found[wrong].mean() > least and wrong[found].mean() > 0.9
        assert 4 < cleaner.n_iter_ <= 20


def test_a_clean_table_settles_at_once(seed):
    assert CellCleaner().fit(np.random.default_rng(seed).normal(size=(500, 20))).n_iter_ == 4


def test_a_sorted_table_or_a_balanced_design_makes_no_trend(seed):
    age = np.sort(np.random.default_rng(seed).integers(20, 80, 360))
    X = draw(seed, 360, age=age, month=np.arange(360) % 12 + 1)
    found = CellCleaner().fit(X).outliers(X=X[-1:].assign(age=250, month=33))
    assert {"age", "month"} <= set(found.column)


def test_an_index_that_grows_by_a_share_is_a_trend_in_any_order(seed):
    rng = np.random.default_rng(seed)
    X = draw(seed, 300, index=(100 * 1.01 ** np.arange(300)).round(1))
    y, old = 0.04 * X["index"] + rng.standard_normal(300), rng.permutation(240)
    model = RefinedGRALasso().fit(X.iloc[old], y[old])
    assert model.predict(X[-1:])[0] == pytest.approx(0.04 * X["index"].iloc[-1], rel=0.05)


def test_a_flat_column_may_go_a_little_further(seed):
    X = draw(seed, 2000, x=np.random.default_rng(seed).uniform(0, 10, 2000))
    found = CellCleaner().fit(X).outliers(X=X[:3].assign(x=[11, 12, 30]))
    assert found.query("column == 'x'").value.tolist() == [30]


def test_equal_rows_count_as_often_as_they_occur(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"rating": rng.integers(1, 6, 3000), "sex": rng.integers(0, 2, 3000)})
    X["y"] = rng.logistic(size=3000) < 0.8 * (X.rating - 3)
    X.loc[:14, "rating"] = 55
    merged, y = X.value_counts().reset_index(), X.pop("y")
    model = RefinedGRALassoClassifier().fit(X, y)
    assert sorted(model.outliers().row) == list(range(15))
    assert model.coef_[0] == pytest.approx(0.8, abs=0.1)
    weighted = RefinedGRALassoClassifier()
    with warnings.catch_warnings(action="ignore"):  # such weights could be a survey's
        weighted.fit(merged[X.columns], merged.y, sample_weight=merged["count"])
    np.testing.assert_allclose(weighted.coef_, model.coef_)


def test_a_formula_is_not_learnt_from_the_later_years_alone(seed):
    rng, year = np.random.default_rng(seed), np.arange(1200) % 4
    real, prices = rng.lognormal(8, 0.5, 1200), np.array([1.25, 1.3, 1.3, 1.3])[year]
    nominal = real * prices
    grant = np.where(year > 0, nominal * rng.lognormal(0, 0.02, 1200), np.nan)
    assert (
        len(CellCleaner().fit(draw(seed, 1200, real=real, nominal=nominal, grant=grant)).outliers())
        < 5
    )


def test_a_round_value_far_beyond_the_rest_is_a_code(seed):
    rng = np.random.default_rng(seed)
    age = rng.normal(66, 15, 1000).round()
    X, y = draw(seed, 1000, age=np.where(age > 89, 300, age)), rng.normal(0.05 * age)
    model = RefinedGRALasso().fit(X, y)
    for found in (model.outliers(), CellCleaner().fit(X[:500]).outliers(X=X)):
        codes = found.query("reason == 'code for unknown'")
        assert sorted(codes.row) == np.flatnonzero(age > 89).tolist()
    assert model.summary().estimate["age"] == pytest.approx(0.05, abs=0.007)


def test_swapped_cells_are_mended_from_each_other(seed):
    rng = np.random.default_rng(seed)
    upper, lower = rng.multivariate_normal([125, 80], [[225, 75], [75, 100]], 600).round().T
    right = draw(seed, 600, upper=upper, lower=lower).assign(ward=["east", "west"] * 300)
    right = right[right.columns[::-1]]  # the text comes first, so that places must be translated
    X, rows = right.copy(), np.flatnonzero(upper > lower + 25)[:16]
    X.loc[rows, ["upper", "lower"]] = right.loc[rows, ["lower", "upper"]].to_numpy()
    cleaner = CellCleaner().fit(X.drop(rows[:2]))
    found = cleaner.outliers(X=X).query("column == 'upper'")
    named = found[found.reason == "swapped with lower"]
    assert set(found.row) <= set(rows) and len(named) >= 14
    np.testing.assert_array_equal(named.expected, upper[named.row])


def test_columns_that_move_against_each_other_are_not_swapped(seed):
    share = np.random.default_rng(seed).beta(12, 2, 600)
    found = CellCleaner().fit(draw(seed, 600, yes=share, no=1 - share)).outliers()
    assert not found.reason.str.startswith("swapped").any()


def test_a_total_that_is_off_casts_doubt_on_its_row(seed):
    rng = np.random.default_rng(seed)
    parts = rng.lognormal(3, 1, (500, 4)).round(1)
    X = np.column_stack([parts, parts.sum(axis=1)])
    X[:10, -1] *= rng.choice([0.7, 1.3], 10)
    rows = set(CellCleaner().fit(X).outliers(0.2).row)  # the blame is shared by five cells
    assert rows <= set(range(10)) and len(rows) >= 9


def test_calendar_years_among_durations_get_no_false_cause(seed):
    years = np.random.default_rng(seed).integers(1, 30, (800, 1))
    years[:24] = 2024 - years[:24]
    listed = CellCleaner().fit(years).outliers()
    assert sorted(listed.row) == list(range(24))
    assert (
        set(listed.reason) == {"too high for its column"} and (abs(listed.expected - 15) < 2).all()
    )

"""Which cells first: the influence against refitting, and the other suspects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import spearmanr

from grlit import (
    AdditiveGRALasso,
    CellCleaner,
    RefinedGRALasso,
    RefinedGRALassoClassifier,
    RefinedGRALassoSurvival,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def spoilt(n=600):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((n, 4)), columns=list("abcd"))
    wrong = (
        (rng.random(X.shape) < 0.02) * rng.choice([-1, 1], X.shape) * rng.uniform(5, 20, X.shape)
    )
    return X + wrong, 0.9 * X.a + 0.4 * X.b - 0.25 * X.c, rng


def glm(family):
    return lambda X, y: sm.GLM(y, sm.add_constant(X), family).fit()


CASES = {
    "linear": (RefinedGRALasso, {}, lambda f, rng: rng.normal(f), glm(sm.families.Gaussian())),
    "logit": (
        RefinedGRALassoClassifier,
        {},
        lambda f, rng: 1.0 * (rng.logistic(f) > 0),
        glm(sm.families.Binomial()),
    ),
    "log": (
        RefinedGRALasso,
        {"link": "log"},
        lambda f, rng: rng.poisson(np.exp(1 + f / 2)),
        glm(sm.families.Tweedie(var_power=1.5)),
    ),
    "cox": (
        RefinedGRALassoSurvival,
        {},
        lambda f, rng: pd.DataFrame(
            {"event": rng.random(len(f)) < 0.8, "time": rng.exponential(np.exp(-f / 2))}
        ),
        lambda X, y: sm.PHReg(y.time, X, y.event).fit(method="bfgs", disp=0),
    ),
}


@pytest.mark.parametrize(("cls", "options", "draw", "classical"), CASES.values(), ids=CASES)
def test_it_agrees_with_refitting(cls, options, draw, classical):
    X, fitted, rng = spoilt()
    model = cls(penalty_factor=dict.fromkeys("abc", 0), **options).fit(X, y := draw(fitted, rng))
    listed, mended = model.outliers(), X.copy()
    for cell in listed.itertuples():
        mended.loc[cell.row, cell.column] = cell.expected
    before, moves = classical(mended[list("abc")], y), []
    for cell in (matter := listed[listed.column != "d"]).itertuples():
        (typed := mended[list("abc")].copy()).loc[cell.row, cell.column] = cell.value
        move = np.asarray(classical(typed, y).params - before.params)
        moves.append(np.sqrt(move @ np.linalg.solve(before.cov_params(), move)))
    assert spearmanr(matter.influence, moves).statistic > 0.9
    assert (
        0.7 < np.median(matter.influence / moves) < (1.7 if cls is RefinedGRALassoSurvival else 1.4)
    )
    assert len(matter) < len(listed) and not listed.influence[listed.column == "d"].any()


@pytest.mark.parametrize("cls", [RefinedGRALasso, AdditiveGRALasso])
def test_responses_units_and_new_rows(cls):
    X, fitted, rng = spoilt()
    y = (fitted + rng.standard_normal(600)).mask(X.index == 0, 40).mask(X.index == 1, 400)
    model = cls().fit(X, y)
    listed = model.outliers(response=True)
    assert list(listed)[-2:] == ["suspects", "influence"] and listed.influence.notna().all()
    assert (
        listed.query("column == 'd'").influence.max()
        < listed.query("column == 'a'").influence.median() / 4
    )
    own = listed.query("column == 'y'").set_index("row").influence
    assert 1 < own[0] < own[1] / 2
    scaled = cls().fit(1e3 * X, 1e-3 * y + 7).outliers(response=True)
    assert scaled.influence.sum() == pytest.approx(listed.influence.sum(), rel=0.1)
    new = model.outliers(X=pd.DataFrame([[9, 0, 0, 0], [0, 0, 0, 9]], columns=X.columns))
    assert new.influence[new.column == "a"].item() > 10 * new.influence[new.column == "d"].item()


@pytest.mark.parametrize("wrong", ["total", "b"])
def test_a_total_that_does_not_add_up_is_listed_with_its_parts(wrong):
    X = pd.DataFrame(
        np.random.default_rng(0).normal(100, 20, (600, 4)).round(), columns=list("abcz")
    )
    X["total"] = X.a + X.b + X.c
    X.loc[:19, wrong] += np.tile([30, -25], 10)
    X.loc[20, ["a", "z"]] *= 10
    cleaner = CellCleaner().fit(X)
    listed = cleaner.outliers().set_index("row")
    assert sorted(listed.index) == [*range(21), 20] and not any(listed.suspects[20])
    named = (listed.column + ", " + listed.suspects).drop(20).str.split(", ")
    assert all(wrong in names and "z" not in names for names in named)
    shared = listed.index[listed.reason == "disagrees with its suspects"]
    assert len(shared) and (listed.probability > 0.5).all()
    assert cleaner.transform(X).loc[shared].equals(X.loc[shared])

"""Single fits against values computed with R."""

import numpy as np
import pytest

from grlit.baselines import MMRegression, RLars, SparseLTS, SparseShootingS
from grlit.baselines.sparse_lts import Candidates, reweight, subset_lassos
from grlit.baselines.standardise import robust_units
from grlit.datasets import load_boston


@pytest.fixture(scope="module")
def simulated(reference):
    table = reference("p20_e5_g6_r0.csv")
    return table.drop(columns="y"), table["y"]


@pytest.fixture(scope="module")
def scalars(reference):
    return reference("peer_scalars.csv", index_col="name")["value"]


def all_of(model):
    return np.append(model.intercept_, model.coef_)


@pytest.mark.parametrize("seed", range(3))
def test_mm_matches_lmrob_on_stackloss(reference, seed):
    table, r = reference("stackloss.csv"), reference("lmrob.csv").query("dataset == 'stackloss'")
    model = MMRegression(random_state=seed).fit(table.iloc[:, :3], table.iloc[:, 3])
    np.testing.assert_allclose([*all_of(model), model.scale_], r.mm, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_mm_reaches_the_lowest_of_lmrobs_scales_on_boston(reference, seed):
    r = reference("lmrob.csv").query("dataset == 'boston'").mm.to_numpy()
    model = MMRegression(random_state=seed).fit(*load_boston())
    assert model.scale_ <= r[-1] * (1 + 1e-6)
    np.testing.assert_allclose(all_of(model), r[:-1], rtol=1e-3)


def test_rlars_enters_all_columns_in_the_order_of_r(reference, simulated, scalars):
    r, model = reference("rlars_sequence.csv"), RLars(max_steps=20).fit(*simulated)
    assert model.sequence_ == [f"x{j:.0f}" for j in r.entered[1:]]
    assert model.bic_.argmin() == scalars["rlars_best_step"]
    constant = 100 * (np.log(2 * np.pi) + 1) + np.log(100)  # R counts the intercept too
    np.testing.assert_allclose(
        model.bic_[[0, 1, 2, 3, 5]] + constant, r.bic[[0, 1, 2, 3, 5]], atol=0.05
    )


def test_rlars_chooses_the_model_of_r(reference, simulated, scalars):
    model = RLars().fit(*simulated)
    np.testing.assert_allclose(all_of(model), reference("peer_coefficients.csv").rlars, atol=1e-4)
    assert model.scale_ == pytest.approx(scalars["rlars_scale"], rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_sparse_lts_reaches_the_objective_of_r(simulated, scalars, seed):
    model = SparseLTS(scalars["sparse_lts_lambda"], random_state=seed).fit(*simulated)
    assert len(model.subset_) == scalars["sparse_lts_h"]
    assert 0.97 < model.objective_ / scalars["sparse_lts_objective"] < 1.01  # R's is not the least


def test_sparse_lts_gives_the_fits_of_r_on_its_subset(reference, simulated, scalars):
    Xt, y = np.array(simulated[0].T, order="C"), np.array(simulated[1])
    subsets = np.flatnonzero(reference("sparse_lts_rows.csv").in_best_subset)[None].copy()
    r, lam, betas = (
        reference("peer_coefficients.csv"),
        scalars["sparse_lts_lambda"],
        np.zeros((1, 21)),
    )
    gaps, objectives, _ = subset_lassos(Xt, y, subsets, lam, betas, 1e-14)
    assert objectives[0] == pytest.approx(scalars["sparse_lts_objective"], rel=1e-8)
    np.testing.assert_allclose(betas[0], r.sparse_lts_raw, atol=1e-5)
    beta, scale, _ = reweight(Xt, y, Candidates(betas, gaps, subsets, objectives), lam)
    np.testing.assert_allclose(beta, r.sparse_lts_reweighted, atol=1e-4)
    assert scale == pytest.approx(scalars["sparse_lts_reweighted_scale"], rel=0.01)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")  # some of these cycle
def test_shooting_reaches_the_fit_of_r_near_its_penalty(reference, simulated, scalars):
    """R thresholds raw slopes and we standardised ones, so no one penalty is exactly R's."""
    X, y = simulated
    scales = robust_units(np.column_stack([y, X]))[1]
    lam = scalars["sparse_shooting_s_lambda"] * np.median(scales[1:]) / scales[0]
    fits = np.array([SparseShootingS(lam * k).fit(X, y).coef_ for k in np.linspace(0.8, 1.2, 9)])
    theirs = reference("peer_coefficients.csv").sparse_shooting_s.to_numpy()[1:]
    assert np.abs(fits - theirs).max(axis=1).min() < 0.1

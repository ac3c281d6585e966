"""Simulated studies for seven kinds of model, each with one coefficient whose truth is known."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from grlit import CellCleaner, pool
from grlit.datasets import contaminate

ROWS, VISITS = 400, 5
MEASURED = ["x", "z", "w"]
KINDS = ["decimal", "code", "zero", "other row"]

# For each model: how to fit it, the term that is checked, and its true coefficient.
MODELS: dict[str, tuple[Callable[[pd.DataFrame], Any], str, float]] = {
    "square": (lambda t: smf.ols("y ~ x + I((x - 10) ** 2) + z", t).fit(), "I((x - 10) ** 2)", 0.4),
    "interaction": (lambda t: smf.ols("y ~ x * z", t).fit(), "x:z", 0.5),
    "logistic": (lambda t: smf.logit("y ~ x + z", t).fit(disp=0), "x", 1.0),
    "ordered logistic": (
        lambda t: OrderedModel(t.y, t[["x", "z"]] - 10, distr="logit").fit(method="bfgs", disp=0),
        "x",
        1.0,
    ),
    "Cox, with strata": (
        lambda t: smf.phreg("y ~ x + z", t, status="event", strata="site").fit(),
        "x",
        0.7,
    ),
    "two-way fixed effects": (
        lambda t: smf.ols("y ~ x + z + C(unit) + C(time)", t).fit(),
        "x",
        1.0,
    ),
    "mixed": (lambda t: smf.mixedlm("y ~ x + z", t, groups="unit").fit(), "x", 1.0),
}


def clean_study(model: str, rng: np.random.Generator) -> pd.DataFrame:
    """Return three measurements around 10, a response y, and whatever else the model needs."""
    x, z, w = rng.multivariate_normal(np.zeros(3), 0.7 * np.eye(3) + 0.3, ROWS).T
    noise = rng.standard_normal(ROWS)
    unit, time = np.divmod(np.arange(ROWS), VISITS)
    more: dict[str, Any] = {}
    if model == "square":
        y = 0.5 * x + 0.4 * x**2 + 0.5 * z + noise
    elif model == "interaction":
        y = 0.5 * x + 0.5 * z + 0.5 * x * z + noise
    elif "logistic" in model:
        y = np.digitize(rng.logistic(x + 0.5 * z), [0] if model == "logistic" else [-1.5, 0, 1.5])
    elif model.startswith("Cox"):
        site = rng.integers(3, size=ROWS)
        y = rng.weibull(1, ROWS) * np.exp(-0.7 * x - 0.3 * z - 0.5 * site)
        end = rng.exponential(2, ROWS)
        more = {"event": 1 * (y < end), "site": np.array(list("abc"))[site]}
        y = np.minimum(y, end)
    else:
        own, habit = rng.standard_normal((2, ROWS // VISITS))[:, unit]
        x = x + (habit if model == "mixed" else own + 0.3 * time)
        y = x + 0.5 * z + own + noise + (0 if model == "mixed" else np.sin(2 * time))
        more = {"unit": unit, "time": time}
    return pd.DataFrame({"y": y, "x": 10 + x, "z": 10 + z, "w": 10 + w} | more)


def spoilt(table: pd.DataFrame, columns: list[str], rng: np.random.Generator) -> pd.DataFrame:
    """Put mistakes into 3% of some columns' cells; blank a quarter of x, more where y is high."""
    typed = table.assign(**contaminate(table[columns], 0.03, kinds=KINDS, random_state=rng))
    chance = expit(3 * table.y.rank(pct=True) - 2.8)
    return typed.assign(x=typed.x.mask(rng.random(len(table)) < chance))


def one_study(model: str, seed: int, trust_y: bool = True, n_tables: int = 5) -> dict[str, float]:
    """Return the estimate, whether its interval covers, and its width over the clean table's."""
    rng = np.random.default_rng([seed, list(MODELS).index(model)])
    fit, term, truth = MODELS[model]
    table = clean_study(model, rng)
    is_measured = table.y.nunique() > 4
    typed = spoilt(table, MEASURED + ["y"] * (is_measured and not trust_y), rng)
    if "event" in table:  # a time cannot be 0 or less
        typed["y"] = typed.y.where(typed.y > 0, table.y)
    roles = {"subject": "unit", "order": "time"} if "unit" in table else {}
    with warnings.catch_warnings(action="ignore"):
        cleaner = CellCleaner(trusted=["y"] * trust_y, **roles).fit(typed)
        found = pool(map(fit, cleaner.plausible_tables(typed, n_tables, seed))).summary().loc[term]
        clean = pool([fit(table)] * 2).summary().loc[term]
    return {
        "estimate": found.estimate,
        "covers": float(found.lower < truth < found.upper),
        "clean covers": float(clean.lower < truth < clean.upper),
        "width": (found.upper - found.lower) / (clean.upper - clean.lower),
    }

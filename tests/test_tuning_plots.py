import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from grlit import GRALasso, GRScreen
from grlit.plots import plot_cv, plot_path


def test_names_are_drawn_as_typed(table):
    names = [r"cost $\nonsense{$", "_größe <b>"]
    X = table[0].rename(columns=dict(zip(["x0", "x1"], names, strict=True)))
    ax = plot_path(GRALasso().fit(X, table[1]))
    ax.figure.canvas.draw()  # would raise if the first name were parsed as maths
    assert {text.get_text() for text in ax.get_legend().get_texts()} == set(names)


@pytest.mark.parametrize("options", [{}, {"lam": 0}, {"lam": 1e9}, {"penalty_factor": np.zeros(8)}])
def test_the_path_draws_every_column_that_enters(options, table):
    model = GRALasso(**options).fit(*table)
    _, ax = plt.subplots()
    assert plot_path(model, ax=ax) is ax
    ax.figure.canvas.draw()
    drawn = {tuple(line.get_ydata()) for line in ax.lines[1:]}
    assert drawn == {tuple(row) for row in model.coef_path_ if row.any()}


@pytest.mark.parametrize("plot", [plot_path, plot_cv])
def test_the_empty_model_is_drawn_with_its_penalty(plot, table):
    model = GRALasso().fit(table[0], np.random.default_rng(1).standard_normal(100))
    assert model.selected_ == []
    assert plot(model).lines[0].get_xdata()[0] == model.lambda_


def test_what_cannot_be_drawn_is_refused(table):
    with pytest.raises(NotFittedError):
        plot_path(GRALasso())
    with pytest.raises(TypeError, match="needs a GRALasso"):
        plot_path(GRScreen().fit(*table))
    with pytest.raises(ValueError, match="lam=None"):
        plot_cv(GRALasso(lam=1).fit(*table))

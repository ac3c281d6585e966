"""What users pickled with a release opens in this one, and answers as it did then."""

import json
import lzma
import pickle
import re
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from estimators import each
from freeze import answers, on_new_rows
from grlit import AdditiveGRALasso, RefinedGRALasso
from grlit.pickles.stored import FORMAT

HERE = Path(__file__).parent
BEFORE_FORMAT_2 = ("66a19e2", "56bc7dd", "format_1")  # their model of cells is learnt again


def frozen():
    for path in sorted(HERE.glob("*.pkl.xz")):
        release = path.name.removesuffix(".pkl.xz")
        said = json.loads(lzma.decompress((HERE / f"{release}.json.xz").read_bytes()))
        for name, content in pickle.loads(lzma.decompress(path.read_bytes())).items():
            yield pytest.param(content, said[name], id=f"{release}: {name}")


@pytest.mark.parametrize(("content", "said"), list(frozen()))
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_frozen_pickle_answers_as_it_did(content, said, request):
    model, X = pickle.loads(content)
    relearnt = request.node.callspec.id.startswith(BEFORE_FORMAT_2) and hasattr(model, "effects")
    for copy in (model, pickle.loads(pickle.dumps(model))):
        now = answers(copy, X)
        for name, then in said.items():
            if name.startswith("new."):
                continue
            if name in ("predict", "effects") and hasattr(model, "effects"):
                # The model of cells fills the gaps: in single precision, or anew if relearnt.
                whole = np.isfinite(pd.DataFrame(X).select_dtypes("number")).all(axis=1).to_numpy()
                np.testing.assert_allclose(now[name], then, atol=copy.scale_ if relearnt else 1e-5)
                now[name], then = (np.array(values)[whole] for values in (now[name], then))
            if np.asarray(then).dtype.kind == "f":
                np.testing.assert_allclose(now[name], then, rtol=1e-6, atol=1e-12, err_msg=name)
            else:
                assert now[name] == then, name


@pytest.mark.parametrize(("content", "said"), [c for c in frozen() if "new.row" in c.values[1]])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_frozen_model_judges_new_rows_as_it_did(content, said):
    def by_row(answers):  # rounding decides the order of cells that are all but surely wrong
        order = np.lexsort([answers["new.expected"], list(map(str, answers["new.row"]))])
        listed = [f"new.{name}" for name in ("row", "expected", "probability", "reason")]
        return answers | {name: [answers[name][k] for k in order] for name in listed}

    (model, X), said = pickle.loads(content), by_row(said)
    # Format 3's release also repaired the cells between 0.2 and 0.5, which it did not list.
    unlisted = model.outliers(0.2, X=X).query("probability <= 0.5").row
    same = ~pd.DataFrame(X).index.isin(unlisted)
    for name, now in by_row(on_new_rows(model, X)).items():
        if name in ("new.prediction", "new.lower", "new.upper"):
            now, said[name] = np.array(now)[same], np.array(said[name])[same]
        if np.asarray(now).dtype.kind == "f":  # the model of cells computes in single precision
            np.testing.assert_allclose(now, said[name], rtol=1e-4, atol=1e-4, err_msg=name)
        else:
            assert now == said[name], name


@pytest.mark.parametrize(
    ("content", "said"), [c for c in frozen() if re.search("RefinedGRALasso, (frame|array)", c.id)]
)
def test_a_frozen_refined_model_repairs_new_rows(content, said):
    model, X = pickle.loads(content)
    rows = pd.DataFrame(X).iloc[[20, 20]].copy()
    rows.iloc[1, 0] = 999
    rows = rows if isinstance(X, pd.DataFrame) else rows.to_numpy()
    plain, table = model.predict(rows, clean=False), model.predict_interval(rows)
    assert plain[1] > 1000 and abs(model.predict(rows)[1] - plain[0]) < 5
    assert model.predict(rows)[0] == pytest.approx(plain[0])
    assert ((table.lower < plain[0]) & (plain[0] < table.upper)).all()
    assert len(model.outliers(response=True)) > len(model.outliers())
    assert clone(model).get_params()["fdr"] is None and "selected" in model._repr_html_()


@each()
def test_a_new_pickle_names_no_private_class_and_a_later_format_is_refused(cls, table):
    model, names = cls().fit(pd.DataFrame(table[0]).add_prefix("x"), np.asarray(table[1])), set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(
                (module.removesuffix(".baselines").replace("numpy.", "numpy ").split()[0], name)
            )
            return super().find_class(module, name)

    Spy(BytesIO(pickle.dumps(model))).load()
    assert {name for name in names if name[0] not in ("numpy", "builtins")} == {
        ("grlit", cls.__name__)
    }
    with pytest.raises(ValueError, match="Upgrade grlit"):
        cls().__setstate__(model.__getstate__() | {"_format": FORMAT + 1})


DAYS = pd.date_range("2024-03-01", periods=60)
LABELS = {
    "text": pd.Index([f"row {k}" for k in range(59)] + [None], name="id"),
    "arrow": pd.Index([f"row {k}" for k in range(60)], dtype="string[pyarrow]"),
    "mixed": pd.Index([*range(58), "a", ("b", 1)], dtype=object),
    "long": pd.Index(2**62 + np.arange(60), dtype="Int64"),
    "range": pd.RangeIndex(5, 125, 2),
    "days": DAYS,
    "zoned": DAYS.tz_localize("Europe/Oslo"),
    "periods": DAYS.to_period(),
    "intervals": pd.interval_range(0, 60),
    "category": pd.CategoricalIndex(list("ba") * 30, list("bca"), ordered=True),
    "levels": pd.MultiIndex.from_product([list("ab"), DAYS[:30]], names=["who", "when"]),
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_come_back_exactly_and_need_no_arrow(labels):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), labels, ["a", "b"])
    X["ward"] = ["east", "west"] * 30
    model = RefinedGRALasso(penalty_factor=pd.Series({"a": 0.0})).fit(X, X.a + X.b**2)
    copy = pickle.loads(content := pickle.dumps(model))
    assert b"pyarrow." not in content and b"pandas.core" not in content
    pd.testing.assert_frame_equal(copy.cell_proba_, model.cell_proba_, check_index_type=True)
    pd.testing.assert_series_equal(copy.row_proba_, model.row_proba_)
    pd.testing.assert_frame_equal(copy.summary(), model.summary())


def test_a_later_format_needs_only_one_more_step(monkeypatch):
    model = AdditiveGRALasso(clean=False, interactions=True).fit(np.eye(9)[:, :3], np.arange(9.0))
    content = pickle.dumps(model)
    monkeypatch.setattr("grlit.pickles.stored.FORMAT", FORMAT + 1)
    copy = pickle.loads(content)
    assert copy.get_params() == model.get_params()
    np.testing.assert_array_equal(copy.predict(np.eye(3)), model.predict(np.eye(3)))


def test_a_frozen_model_judges_new_rows_and_reads_no_dropped_column():
    cases = {case.id: case.values[0] for case in frozen()}
    cleaner, X = pickle.loads(cases["56bc7dd: CellCleaner, text"])
    listed = cleaner.outliers(X=X[20:21].assign(height=1750, day=200))
    assert listed[["column", "reason"]].values.tolist() == [["height", "10 times too large"]]
    assert clone(cleaner).get_params()["trusted"] is None
    model, X = pickle.loads(cases["56bc7dd: RefinedGRALasso, dropped"])
    np.testing.assert_array_equal(model.predict(X.assign(height=0)), model.predict(X))

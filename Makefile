PYTHON ?= python3
# Tools are called by path: Apple's make 3.81 does not search an exported PATH. Notebook kernels do.
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
export JUPYTER_PREFER_ENV_PATH := 1
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
EXECUTE := GRLIT_QUIET=1 $(BIN)/jupyter execute --inplace --timeout=-1
SPEED := $(wildcard nbs/studies/*_speed.ipynb)
# Left out: what needs the extra `studies`, and a test that quotes a recent cvxpy.
AT_FLOORS := tests/test_examples.py tests/cells/test_review.py tests/studies/test_highlight.py \
	tests/method/test_constraints.py tests/test_breast_cancer.py \
	-k 'not load_breast_cancer and not survset and not cvxpy_explains'

.PHONY: demo test coverage check docs floors lab export studies bench
.PRECIOUS: .venv/has-%

demo: .venv/has-grlit
	@$(BIN)/python -m grlit.demo

test: .venv/has-dev .venv/has-dask .venv/has-studies
	$(ONE_THREAD) $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m 'not install and not full'

coverage: .venv/has-dev .venv/has-studies
	$(ONE_THREAD) $(BIN)/pytest -n auto --maxprocesses 4 -m full

check: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@echo "Is grlit/ what the notebooks export? If not, run make export."
	@copy=$$(mktemp -d) && trap 'rm -rf "$$copy"' EXIT && cp -R nbs pyproject.toml "$$copy" && \
	(cd "$$copy" && "$(CURDIR)/$(BIN)/nbdev-export") && \
	diff -r -x __pycache__ -x _modidx.py -x py.typed -x '*.csv' grlit "$$copy/grlit"

docs: .venv/has-docs
	rm -rf _site nbs/reference
	$(BIN)/sphinx-build -q -W --keep-going -d _site/.doctrees nbs _site/html
	$(BIN)/pytest -q tests/browser
	@echo "Open _site/html/index.html"

# A plain install of the wheel; then the oldest releases that settings.ini allows, in their own venv.
floors: .venv/has-dev .venv/floors/ready
	$(ONE_THREAD) $(BIN)/pytest -q -m install tests/test_package.py
	$(ONE_THREAD) PYTHONDONTWRITEBYTECODE=1 NUMBA_CACHE_DIR=.venv/floors/cache \
	.venv/floors/bin/python -m pytest -q --disable-warnings $(AT_FLOORS)

lab: .venv/has-dev .venv/has-lab
	$(BIN)/jupyter lab nbs

export: .venv/has-dev
	$(BIN)/ruff format .
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-export
	rm -f grlit/_modidx.py

studies: .venv/has-dev .venv/has-dask .venv/has-studies .venv/has-rivals
	GRLIT_RECOMPUTE=1 $(EXECUTE) \
	$(filter-out $(SPEED),$(shell grep -rl --include='[0-9]*.ipynb' --exclude-dir='.*' GRLIT_RECOMPUTE nbs | sort))
	$(BIN)/nbdev-clean

bench: .venv/has-dev .venv/has-bench
	GRLIT_RECOMPUTE=1 $(EXECUTE) $(SPEED)
	$(BIN)/nbdev-clean
	@cat nbs/studies/results/speed.csv

.venv/has-grlit: settings.ini pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/floors/ready: settings.ini
	$(PYTHON) -m venv --clear .venv/floors
	sed -n '/^requirements/,/^$$/s/>=/==/p' settings.ini > .venv/floors/floors.txt
	.venv/floors/bin/python -m pip install --quiet --no-compile -r .venv/floors/floors.txt pytest hypothesis
	@touch $@

.venv/has-%: .venv/has-grlit
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@

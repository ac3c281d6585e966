PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
export JUPYTER_PREFER_ENV_PATH := 1
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
EXECUTE := jupyter execute --inplace --timeout=-1
SPEED := nbs/studies/09_speed.ipynb

.PHONY: demo test check docs lab export studies bench
.PRECIOUS: .venv/has-%

demo: .venv/has-grlit
	@python -m grlit.demo

# numba's cache misses edits across modules, so the tests start from an empty one.
test: .venv/has-dev .venv/has-dask .venv/has-studies
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	NUMBA_CACHE_DIR="$$cache" $(ONE_THREAD) pytest --nbmake -n auto --maxprocesses 4 --dist worksteal

check: .venv/has-dev
	ruff check .
	ruff format --check .
	mypy
	@echo "Is grlit/ what the notebooks export? If not, run make export."
	@copy=$$(mktemp -d) && trap 'rm -rf "$$copy"' EXIT && cp -R nbs pyproject.toml "$$copy" && \
	(cd "$$copy" && nbdev-export) && \
	diff -r -x __pycache__ -x _modidx.py -x py.typed -x '*.csv' grlit "$$copy/grlit"

docs: .venv/has-docs
	rm -rf _site
	sphinx-build -q -W --keep-going -d _site/.doctrees nbs _site/html
	@echo "Open _site/html/index.html"

lab: .venv/has-dev .venv/has-lab
	jupyter lab nbs

export: .venv/has-dev
	ruff format .
	nbdev-clean
	nbdev-export
	rm -f grlit/_modidx.py

studies: .venv/has-dev .venv/has-dask .venv/has-studies
	GRLIT_RECOMPUTE=1 $(EXECUTE) \
	$(filter-out $(SPEED),$(shell grep -rl --include='[0-9]*.ipynb' --exclude-dir='.*' GRLIT_RECOMPUTE nbs | grep -v 00_index | sort))
	nbdev-clean

bench: .venv/has-dev .venv/has-bench
	GRLIT_RECOMPUTE=1 $(EXECUTE) $(SPEED)
	nbdev-clean
	@cat nbs/studies/results/speed.csv

.venv/has-grlit: settings.ini pyproject.toml
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable .
	@touch $@

.venv/has-%: .venv/has-grlit
	.venv/bin/python -m pip install --quiet --editable '.[$*]'
	@touch $@

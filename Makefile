PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
HOST ?= 127.0.0.1
PORT ?= 8000

# The pins were resolved on Python 3.11. Other versions take the ranges in pyproject.toml.
PINS = $(shell $(PYTHON) -c 'import sys; print("-c constraints.txt" * (sys.version_info[:2] == (3, 11)))')
INSTALL = $(BIN)/python -m pip install --quiet $(PINS)
# As in the workers: BLAS threads would change the order of sums, and so the last digits.
CHECK = OPENBLAS_NUM_THREADS=1 PYTHONPATH=. $(BIN)/python
# They reach every dependency, and price each example.
QUICK_TESTS = tests/client tests/app/cli tests/app/schemas tests/app/http/test_routes.py \
	tests/app/http/test_slow_clients.py tests/app/workers/test_cluster.py tests/test_compatibility.py \
	tests/service_core/montecarlo/kernel

.PHONY: run test test-lowest test-installs test-image lint format bench bench-exposure figures replies openapi pins

run: $(VENV)/.run
	exec $(BIN)/levy-libor serve --host $(HOST) --port $(PORT)

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal

test-lowest: .venv-lowest/.test
	.venv-lowest/bin/pytest -n 2 --dist worksteal $(QUICK_TESTS)

test-installs: $(VENV)/.dev
	$(CHECK) .ci/check_installs.py

test-image: $(VENV)/.dev
	$(CHECK) .ci/check_image.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench: $(VENV)/.dev .venv-peers/.financepy
	$(BIN)/python -m benchmarks.speed --financepy .venv-peers/bin/python $(if $(MARKET),--market $(MARKET))

bench-exposure: $(VENV)/.dev .venv-ore/.ore
	$(CHECK) -m benchmarks.exposure --ore .venv-ore/bin/python

figures: $(VENV)/.dev
	$(BIN)/python docs/figures.py

replies: openapi
	$(BIN)/python .ci/result_fields.py

openapi: $(VENV)/.run
	$(BIN)/python -c 'import json, app.main; print(json.dumps(app.main.app.openapi(), indent=1))' \
		> docs/openapi.json

pins:
	rm -rf .venv-pins
	$(PYTHON) -m venv .venv-pins
	.venv-pins/bin/python -m pip install --quiet '.[dev]'
	.venv-pins/bin/python -m pip list --format=freeze --exclude levy-libor --exclude pip \
		--exclude setuptools > constraints.txt
	rm -rf .venv-pins

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	touch $@ $(VENV)/.run

.venv-lowest/.test: pyproject.toml client/pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) .ci/lowest.py > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet -c .venv-lowest/lowest.txt --editable '.[dask]' \
		hypothesis psutil pytest pytest-xdist
	touch $@

# FinancePy is GPL and tightly pinned, so it never shares an environment with this project.
.venv-peers/.financepy:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet financepy==1.1.2
	touch $@

# ORE's wheel is large, and carries a QuantLib of its own.
.venv-ore/.ore:
	$(PYTHON) -m venv .venv-ore
	.venv-ore/bin/python -m pip install --quiet open-source-risk-engine==1.8.17.0
	touch $@

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: serve test lint openapi paper peers lock

serve: .venv/runtime
	$(BIN)/mlmc-pricer compile
	$(BIN)/mlmc-pricer serve $(ARGS)

# With bytecode ready, the many processes that the tests start do not each compile the source.
test: .venv/dev
	$(BIN)/mlmc-pricer compile
	$(BIN)/python -m compileall -q app engine mlmc_pricer
	$(BIN)/pytest -n logical --maxprocesses 4 $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/hadolint Dockerfile

openapi: .venv/runtime
	$(BIN)/python -m app.openapi openapi

paper: .venv/dev
	$(BIN)/python -m benchmarks.paper

peers: .venv/dev .venv/peers

# Needs uv. The full set is resolved first, so that all the files agree on versions.
COMPILE := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes \
	--no-header --no-annotate pyproject.toml
lock:
	$(COMPILE) --all-extras --group dev -o requirements/dev.txt
	$(COMPILE) -c requirements/dev.txt -o requirements/runtime.txt
	$(COMPILE) -c requirements/dev.txt --extra dask -o requirements/dask.txt
	$(COMPILE) -c requirements/dev.txt --group peers -o requirements/peers.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
		echo "mlmc-pricer needs Python 3.11 or later, and $(PYTHON) is not that." \
			"Name another, as in: make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/runtime .venv/dev .venv/peers: .venv/%: requirements/%.txt pyproject.toml | $(BIN)/python
	$(INSTALL) --require-hashes -r $<
	$(INSTALL) --no-deps --editable .
	touch $@

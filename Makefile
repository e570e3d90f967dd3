PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
# Without npm, the tests that need these are skipped by name.
NPM_PACKAGES := $(if $(shell command -v npm),tag/node_modules/.installed)

.PHONY: run test test-oldest lint tag bench

run: .venv/installed
	@exec $(BIN)/python config/run_sample.py

test: .venv/installed-dev $(NPM_PACKAGES)
	$(BIN)/pytest --numprocesses 3 --dist worksteal --no-fold-skipped $(if $(COVERAGE),--cov) $(ARGS)

# The tests, on the lowest version of each dependency that pyproject.toml allows.
test-oldest: $(NPM_PACKAGES)
	$(PYTHON) -m venv --clear .venv/oldest
	sed -n '/^dependencies/,/^]/s/^ *"\([a-z0-9-]*\)[^>]*>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > .venv/oldest/pins.txt
	.venv/oldest/bin/pip install --quiet --disable-pip-version-check --constraint .venv/oldest/pins.txt --editable '.[dev]'
	.venv/oldest/bin/pytest --numprocesses 3 --dist worksteal $(ARGS)

lint: .venv/installed-dev tag/node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict adserver exchange_mock benchmarks config
	cd tag && npm run --silent lint

# Builds adserver/web/static/tag.js, which is committed so that users need no Node.
tag: tag/node_modules/.installed
	cd tag && npm run --silent build

bench: .venv/installed
	$(BIN)/python -m benchmarks $(ARGS)

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON")'
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	@touch $@

tag/node_modules/.installed: tag/package.json
	@command -v npm >/dev/null || { echo "Node 20.19 or later and npm are needed to build or check the tag"; exit 1; }
	cd tag && npm install --loglevel=error
	@touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) --editable '.[dev]'
	@touch $@

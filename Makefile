# Each target sets up what it needs in .venv, from Python 3.11 or later.
# Only `lint` and `editors` also need npm, and Node 18.18 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# pip compiles what it copies, but not an editable install.
COMPILE := $(BIN)/python -m compileall -q scheduler dialects
NPM_FLAGS := --ignore-scripts --no-audit --no-fund --loglevel=error
VSCODE := editors/vscode

.PHONY: demo test trino lowest lint format docs editors bench hooks picture clean

demo: .venv/.core
	$(BIN)/schedctl submit plans --dialect sqlite --format verbose
	@$(BIN)/schedctl runs --limit 3
	@$(BIN)/schedctl daemon status

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# Fetches a Trino with Maven, and starts it for the tests that `test` leaves out. Needs Java 24 or later.
trino: .venv/.dev
	$(BIN)/pytest --trino tests/dialects/test_trino.py tests/dialects/test_trino_server.py

# The example plans, through a daemon, on the oldest version of each library that we say will do.
lowest: .venv/.lowest
	.venv/lowest/bin/schedctl submit plans --strict && \
	.venv/lowest/bin/schedctl submit plans/shop --strict --dialect postgres; \
	status=$$?; .venv/lowest/bin/schedctl daemon stop; exit $$status

lint: .venv/.dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	node_modules/.bin/eslint --max-warnings 0 eslint.config.mjs $(VSCODE) scheduler/reports/web

format: .venv/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

docs: .venv/.dev
	$(BIN)/mkdocs build

editors: $(VSCODE)/node_modules/.installed
	cd $(VSCODE) && npm test
	@mkdir -p build
	cd $(VSCODE) && npm run package -- --out ../../build/schedctl.vsix
	@# Without its client library the extension still installs, and fails only when it starts.
	$(PYTHON) -m zipfile --list build/schedctl.vsix | grep -c node_modules/vscode-languageclient/node.js >/dev/null

bench: .venv/.dev
	@$(COMPILE)
	$(BIN)/python -m benchmarks $(ONLY)

hooks: .venv/.dev
	$(BIN)/pre-commit install

picture: .venv/.dev
	$(BIN)/python -m docs.assets.picture

clean:
	-$(BIN)/schedctl daemon stop
	rm -rf .venv .schedctl node_modules $(VSCODE)/node_modules

# Debian's Python comes without ensurepip, unless python3-venv is installed.
$(BIN)/python:
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@$(COMPILE)
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[all,dev]'
	@$(COMPILE)
	@touch $@ .venv/.core

node_modules/.installed: package.json
	npm install --no-package-lock $(NPM_FLAGS)
	@touch $@

# The lock file, and the override in package.json, hold vsce's libraries to versions that run on Node 18.
$(VSCODE)/node_modules/.installed: $(VSCODE)/package.json $(VSCODE)/package-lock.json
	cd $(VSCODE) && npm ci $(NPM_FLAGS)
	@touch $@

.venv/.lowest: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv .venv/lowest
	$(BIN)/python .ci/lower_bounds.py > .venv/lowest/bounds.txt
	.venv/lowest/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint .venv/lowest/bounds.txt --editable '.[postgres,neo4j,duckdb,clickhouse,mysql,parquet,xlsx]'
	@touch $@

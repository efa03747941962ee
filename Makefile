# Each target makes .venv and installs what it needs. Pass settings as ARGS="model=gru D=10".
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run test ui bench constraints

run: .venv/base.installed
	$(BIN)/python train.py $(ARGS)
	$(BIN)/python evaluate.py $(ARGS)

test: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 2 --dist worksteal -q

# Without the job runner and the extra workers, the UI starts sooner and needs far less memory.
ui: .venv/base.installed
	MLFLOW_DISABLE_TELEMETRY=true MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false \
		$(BIN)/mlflow ui --workers 1

bench: .venv/bench.installed
	for name in $(or $(ONLY),solver memory reading live hedge scaling); do \
		$(BIN)/python -m benchmarks.$$name $(ARGS) || exit 1; done

# After an upgrade inside .venv, pin what is now installed.
constraints: .venv/dev.installed .venv/bench.installed
	$(BIN)/python -m pip freeze --exclude-editable | sed 's/+cpu$$//' > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/%.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	touch $@

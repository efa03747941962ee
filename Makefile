# Each target makes .venv and installs what it needs. Pass settings as ARGS="model=gru D=10".
# PYTHON=, GPU=1 and TORCH_INDEX= steer the installation: see docs/install.md.
export PYTHON GPU TORCH_INDEX
BIN := .venv/bin
INSTALLED := $(if $(filter-out 0,$(GPU)),gpu-installed,installed)

.PHONY: run test ui bench constraints

run: .venv/base.$(INSTALLED)
	$(BIN)/python train.py $(ARGS)
	$(BIN)/python evaluate.py $(ARGS)

# Each of the two workers has one core, so the libraries get no threads of their own.
test: .venv/dev.$(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -q -rfEs

# Without the job runner and the extra workers, the UI starts sooner and needs far less memory.
ui: .venv/base.$(INSTALLED)
	MLFLOW_DISABLE_TELEMETRY=true MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false \
		$(BIN)/python -m mlflow ui --workers 1

bench: .venv/bench.$(INSTALLED)
	for name in $(or $(ONLY),solver memory reading live fleet ahead service intervals limits replicas hedge robust scaling folding periods); do \
		$(BIN)/python -m benchmarks.$$name $(ARGS) || exit 1; done

# After an upgrade inside .venv, pin what is now installed.
constraints: .venv/dev.$(INSTALLED) .venv/bench.$(INSTALLED)
	$(BIN)/python -m pip freeze --exclude-editable | sed 's/+cpu$$//' > constraints.txt

.venv/%.$(INSTALLED): pyproject.toml constraints.txt
	@$(firstword $(shell command -v python3) $(PYTHON) python) .ci/install.py $*
	@touch $@

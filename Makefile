PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo quick test lint package bench-accuracy bench-speed bench-latency bench-scale soak

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@

.venv/installed-bench: .venv/installed-dev benchmarks/requirements.txt
	$(BIN)/pip install --quiet --requirement benchmarks/requirements.txt
	@touch $@

demo: install
	@$(BIN)/korsketch demo

quick: .venv/installed-dev
	$(BIN)/pytest --quiet --numprocesses auto --dist worksteal --ignore tests/cluster -m "not slow"

# The broker's tests mostly wait, so more of them run at once than there may be cores.
test: .venv/installed-dev
	@tests/prerequisites.sh $(BIN)
	$(BIN)/pytest --quiet --numprocesses 3 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

package: .venv/installed-dev
	.ci/package $(BIN)

bench-accuracy: .venv/installed-bench
	$(BIN)/python -m benchmarks.errors

bench-speed: .venv/installed-bench
	$(BIN)/python -m benchmarks.library
	$(BIN)/python -m benchmarks.throughput

bench-latency: .venv/installed-bench
	$(BIN)/python -m benchmarks.latency

bench-scale: .venv/installed-bench
	$(BIN)/python -m benchmarks.counts
	$(BIN)/python -m benchmarks.scale

soak: .venv/installed-dev
	$(BIN)/python -m benchmarks.soak

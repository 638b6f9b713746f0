PYTHON ?= python3
FUZZ_SECONDS ?= 600
KAFKA_VERSIONS ?= 3.9.1 4.4.0
BIN := .venv/bin

.PHONY: install demo quick test test-kafkas test-registry test-image lint package bench-accuracy bench-speed bench-latency bench-scale soak fuzz

install: .venv/installed

.venv/installed: pyproject.toml native/Cargo.* $(shell find native/src -name '*.rs')
	@echo "Installing into .venv. $$(command -v cargo >/dev/null && echo 'Building the Rust kernel takes about a minute.')"
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@$(BIN)/python -m compileall -q korsketch stream_app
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
	cargo test --quiet --locked --manifest-path native/Cargo.toml
	$(BIN)/pytest --quiet --numprocesses 3 --dist worksteal

test-kafkas: .venv/installed-dev
	@tests/prerequisites.sh $(BIN)
	for version in $(KAFKA_VERSIONS); do \
		KORSKETCH_TEST_KAFKA=$$version $(BIN)/pytest --quiet --numprocesses 3 --dist worksteal tests/cluster || exit; \
	done

# Needs Java 21 or newer, on the path or in JAVA_HOME.
test-registry: .venv/installed-dev
	$(BIN)/pytest --quiet tests/real_apicurio.py

# Needs root, buildah and debootstrap.
test-image: .venv/installed-dev
	$(BIN)/pytest --quiet tests/real_image.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	cd native && cargo fmt --check && cargo clippy --quiet --locked --all-targets --features python -- -D warnings
	cd native/fuzz && cargo fmt --check && cargo clippy --quiet --target-dir ../target -- -D warnings

package: .venv/installed-dev
	.ci/package $(BIN)

bench-accuracy: .venv/installed-bench
	$(BIN)/python -m benchmarks.errors

bench-speed: .venv/installed-bench
	$(BIN)/python -m benchmarks.library
	$(BIN)/python -m benchmarks.files
	$(BIN)/python -m benchmarks.history speed
	$(BIN)/python -m benchmarks.throughput

bench-latency: .venv/installed-bench
	$(BIN)/python -m benchmarks.latency

bench-scale: .venv/installed-bench
	$(BIN)/python -m benchmarks.history scale
	$(BIN)/python -m benchmarks.counts
	$(BIN)/python -m benchmarks.exact
	$(BIN)/python -m benchmarks.backfill
	$(BIN)/python -m benchmarks.scale

soak: .venv/installed-dev
	$(BIN)/python -m benchmarks.soak

# Needs a nightly Rust, and `cargo install cargo-fuzz`.
fuzz:
	cd native && cargo +nightly fuzz run records -- -max_total_time=$(FUZZ_SECONDS) -timeout=5 -malloc_limit_mb=128

PYTHON ?= python3
BIN := .venv/bin
# Debian puts mosquitto in /usr/sbin, which is not on an ordinary user's path.
export PATH := $(PATH):/usr/sbin

.PHONY: install demo test test-quick test-all tables wheels

install: .venv/.train

demo: .venv/.train
	$(BIN)/dayahead demo $(if $(BROKER),--broker $(BROKER))

# CI has 15 minutes, so it leaves out the slowest tests.
CHOSEN = -m "not thorough"
test-all: CHOSEN =
test-all: test

test: .venv/.dev
	@scripts/need-packages mosquitto:mosquitto chromium:chromium systemd-analyze:systemd openssl:openssl npm:npm mbpoll:mbpoll
	@$(MAKE) --quiet .venv/.npm
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	.venv/node_modules/.bin/biome ci --error-on-warnings
	$(BIN)/mypy
	$(BIN)/lint-imports
	@# The tests start hundreds of processes, which may not be allowed to write bytecode.
	@$(BIN)/python -m compileall -q edge trainer
	@# One more than the cores of a small machine, since the system tests mostly wait.
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder $(CHOSEN)

# The tests that need no broker, no browser and no training.
QUICK = calibration combine devices intake inverters manual net packing pattern_odds patterns pv \
	released_formats schemas series site slots snapshots standing timeline weather_replies worked_examples
test-quick: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n 2 --dist loadfile $(CHOSEN) edge $(QUICK:%=tests/edge/test_%.py)

# Hours, less what is in .benchmark_cache. ONLY names some, as in: make tables ONLY=speed.py
tables: .venv/.dev
	$(BIN)/python benchmarks/tables.py $(ONLY)

# For a controller with no internet. These are the controller's: its Python, and its `uname -m`.
PYTHON_VERSION ?= 3.11
ARCH ?= aarch64
MACHINE := $(patsubst arm64,aarch64,$(patsubst amd64,x86_64,$(ARCH)))
wheels: | $(BIN)/pip
	rm -f dist/wheels/dayahead-*.whl
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist/wheels .
	$(BIN)/pip download --quiet --dest dist/wheels --only-binary=:all: \
		--python-version $(PYTHON_VERSION) \
		$(foreach libc,_2_28 _2_27 2014,--platform manylinux$(libc)_$(MACHINE)) \
		"$$(echo dist/wheels/dayahead-*.whl)[modbus]"

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dayahead needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/need-packages :python3-venv
	$(PYTHON) -m venv .venv

.venv/.train: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[train]"
	@$(BIN)/python -c 'import lightgbm' 2>/dev/null || scripts/need-packages :libgomp1
	@touch $@

.venv/.dev: .venv/.train
	$(BIN)/pip install --quiet --editable ".[train,modbus,dev]"
	@touch $@

# An independent Sparkplug B codec, for the tests to check ours against, and the page's linter.
.venv/.npm: Makefile
	npm install --silent --no-save --ignore-scripts --prefix .venv sparkplug-payload@1.0.3 @biomejs/biome@2.6.12
	@touch $@

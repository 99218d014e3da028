PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt

export FLWR_TELEMETRY_ENABLED := 0
export FLWR_DISABLE_UPDATE_CHECK := 1

.PHONY: run test test-slow test-versions test-docker faults lint generate docs bench figures stubs

run: $(VENV)/.installed  ## Train through the channel; ARGS="--set code=nested" changes settings
	$(BIN)/aircomp run $(ARGS)

test: $(VENV)/.developer  ## All tests but the slow ones
	$(BIN)/pytest -q -n 2 --dist worksteal $(ARGS)

test-slow: $(VENV)/.developer  ## On a real SuperLink, from an installed wheel, and the long commands
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow $(ARGS)

test-versions: $(VENV)/.developer  ## With the lowest versions allowed, and on the newest Python
	.ci/environments $(VENV)
	$(BIN)/pytest -q -n 2 -m versions $(ARGS)

test-docker: $(VENV)/.developer  ## In containers
	$(BIN)/pytest -q -m docker $(ARGS)

faults: $(VENV)/.developer  ## 10,000 rounds with random kills, delays, repeats and lost replies
	FLWR_LOG_LEVEL=ERROR AIRCOMP_FAULT_ROUNDS=10000 $(BIN)/pytest -q -s tests/plugin/test_endurance.py

lint: $(VENV)/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tools.import_circles

generate: $(VENV)/.developer  ## The files that follow from the declarations and the tutorials
	$(BIN)/python -m tools.generate
	$(BIN)/python -m tools.site.notebooks

docs: $(VENV)/.developer  ## The site, in site/
	$(BIN)/python -m mkdocs build

bench: $(VENV)/.installed  ## ARGS names the parts; see docs/performance.md
	$(BIN)/python -m benchmarks $(ARGS)

figures: $(VENV)/.developer  ## The docs' figures
	$(BIN)/python tools/draw_figures.py docs/figures
	$(BIN)/python tools/draw_crowd.py docs/figures
	$(BIN)/python tools/draw_cell.py docs/figures
	$(BIN)/python tools/draw_privacy.py docs/figures
	$(BIN)/python -m tools.draw_tutorials docs/figures
	cd docs/figures && $(abspath $(BIN))/python $(abspath examples/resynchronized_analog.py) \
		&& rm gap-by-clients.pdf
	cd docs/figures/papers && for file in $(abspath $(wildcard examples/papers/*.py)); do \
		$(abspath $(BIN))/python $$file || exit; done

# An old generator, in an environment of its own: its stubs load with every protobuf Flower allows.
stubs:
	$(PYTHON) -m venv $(VENV)/protoc
	$(VENV)/protoc/bin/pip install --quiet grpcio-tools==1.70.0
	$(VENV)/protoc/bin/python -m grpc_tools.protoc -I. --python_out=. --pyi_out=. \
		--grpc_python_out=. flower_aircomp/emulator/emulator.proto

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	@echo "Installing into $(VENV). The first time, this takes a few minutes."
	$(INSTALL) --editable .
	$(BIN)/python -m compileall -q flower_aircomp
	$(BIN)/python -m flower_aircomp.uplink.warmup
	touch $@

$(VENV)/.developer: $(VENV)/.installed
	$(INSTALL) --editable '.[dev,datasets,cluster,docs]'
	touch $@

PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin

# Each worker gets one core, so the threads of BLAS would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test quick lint bench kafka-demo live-demo mqtt-demo

demo: .venv/installed
	$(BIN)/streamhmm run "$$($(BIN)/python -c 'from river import datasets; print(datasets.WaterFlow().path)')"

test: .venv/installed-dev
	$(PYTEST)

quick: .venv/installed-dev
	$(PYTEST) -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed

kafka-demo: .venv/installed
	$(BIN)/python -m examples.kafka_demo

live-demo: .venv/installed
	$(BIN)/python -m examples.live_demo

mqtt-demo: .venv/installed
	$(BIN)/python -m examples.mqtt_demo

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing into .venv, which takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev,quix,avro,protobuf,pkcs12]"
	touch .venv/installed $@

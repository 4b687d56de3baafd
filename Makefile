PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test lint

demo: .venv/installed
	$(BIN)/mcjpdal demo --force -o demo

test: .venv/installed-test
	$(BIN)/python -m mcjpdal_gadget.warm_up
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	PYTHONPATH=solver:gadget $(BIN)/lint-imports --no-cache
	$(BIN)/shellcheck .ci/run docker/*.sh
	$(BIN)/hadolint --ignore DL3048 docker/*.Dockerfile  # Open Recon dictates the label's key

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[$*]'
	touch $@

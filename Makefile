PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
NEWER ?= .venv-newer
NEWER_PYTHON ?= python3.12

.PHONY: demo test test-lowest test-streams accuracy lint check-deploy

demo: $(VENV)/.serve
	$(BIN)/coverdex demo $(if $(value MUSIC),"$$MUSIC_DIR")
# Passed through the environment, so that any folder name is safe from the shell.
demo: export MUSIC_DIR := $(patsubst ~/%,$(HOME)/%,$(value MUSIC))

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal

# The same tests on the oldest version of each dependency that pyproject.toml allows, without PyTorch.
test-lowest: $(LOWEST)/installed
	COVERDEX_WITHOUT_TORCH=1 $(LOWEST)/bin/pytest -n 2 --dist worksteal

# Live streams on Python 3.12 or later, which gets a newer PyAV than 3.11 does, as deploy/Dockerfile's image does.
test-streams: $(NEWER)/installed
	$(NEWER)/bin/pytest -n 2 $(shell find tests -name test_live.py -o -name test_follow.py)

accuracy: $(VENV)/.test
	$(BIN)/pytest -m accuracy

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# compose.yaml and slurm.py with their real tools. Needs root; see deploy/check.py.
check-deploy: $(VENV)/.test $(VENV)/.slurm
	$(BIN)/python deploy/check.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Coverdex needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check "uv>=0.8"

$(LOWEST)/installed: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct --only-binary :all: \
		--no-binary pyftpdlib --no-binary coverdex --compile-bytecode --editable ".[test]"
	@touch $@

$(NEWER)/installed: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(NEWER_PYTHON) $(NEWER)
	$(BIN)/uv pip install --quiet --python $(NEWER)/bin/python --editable . pytest pytest-xdist
	@touch $@

# One stamp for each extra of pyproject.toml.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@

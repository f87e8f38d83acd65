# Everything is installed into .venv. Choose the interpreter with, say, `make demo PYTHON=python3.13`.
PYTHON ?= python3
TESTS ?= tests

BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo demo-live test test-boot lint setup clean help

demo: setup ## Set up, and align the simulated radio
	@$(BIN)/beamctl align --device sim

demo-live: setup ## Set up, and serve the live page with a moving link, a blocked one and a pair
	@$(BIN)/beamctl serve --config config/demo-live/beamctl.yaml

test: setup ## Set up, and run the tests (some of them: make test TESTS=tests/drivers/rig)
	@$(BIN)/python -m pytest --quiet --numprocesses 2 --dist worksteal $(TESTS)

test-boot: setup ## Boot Debian 12 in qemu, and test the service in it (needs root, debootstrap and qemu)
	@BEAMCTL_TEST_BOOT=1 $(BIN)/python -m pytest --verbose tests/deploy/boot

lint: setup ## Set up, and check style, format, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

setup: $(INSTALLED) ## Install beamctl, its extras and the development tools into .venv

clean: ## Remove .venv and caches
	rm -rf .venv build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "beamctl needs Python 3.11 or later; name one, as in: make PYTHON=python3.11" >&2; exit 1; }
	@$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml setup.py | $(BIN)/pip
	@echo "Installing beamctl into .venv (a minute or two) ..." >&2
	@$(BIN)/python -m pip install -qq --disable-pip-version-check -e '.[dev]'
	@$(BIN)/beamctl --version >&2
	@touch $@

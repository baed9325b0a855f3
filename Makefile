# Each target sets up the environment that it needs in .venv, from uv.lock. Only Python 3.11+ is assumed.

PYTHON ?= python3
CASES ?= 5000
VENV := .venv
UV := .tools/uv/bin/uv
SYNC := UV_PROJECT_ENVIRONMENT=$(VENV) $(UV) sync --frozen --inexact --compile-bytecode --quiet \
	--python "$$($(PYTHON) -c 'import sys; print(sys.executable)')"
# uv compiles the libraries but not our own source, which takes 0.4 s at every start if Python may not cache it.
COMPILE := $(VENV)/bin/python -m compileall -q pipeline
FETCH := $(VENV)/bin/python tests/support/programs.py

.PHONY: help env dev demo test test-thorough lint format docs fuzz bench

help: ## Show this list
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:[^#]*## /\t/' | expand -t 16

env: $(VENV)/.installed ## Install coincide in .venv

dev: $(VENV)/.installed-dev ## Install every extra and the development tools too
	@$(FETCH) seaweedfs nginx openssh

demo: env ## Simulate granules, match them and export the result, in demo/
	@PATH="$(CURDIR)/$(VENV)/bin:$$PATH" coincide demo demo
	@echo "To put coincide on your PATH: . $(VENV)/bin/activate"

test: dev ## Run the tests, with a sample of the slowest, and without those of test-cluster
	@$(FETCH) kubernetes-client terraform terraform-provider-aws
	$(VENV)/bin/pytest -n 3 --dist loadfile --max-worker-restart 0 $(TEST_FLAGS)

test-thorough: ## Run every case of the slowest tests too
	$(MAKE) test TEST_FLAGS=--thorough

lint: dev ## Check style, types and the direction of imports
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

format: dev ## Format the code
	$(VENV)/bin/ruff check --fix .
	$(VENV)/bin/ruff format .

docs: dev ## Build the manual as a site, in build/site/
	$(VENV)/bin/mkdocs build --strict

fuzz: dev ## Run the parsers on many more mutated files than the tests do: CASES of each
	cd tests && for parser in hdf4 hdf5 packed elements; do ../$(VENV)/bin/python -m support.fuzzing $$parser $(CASES) || exit; done

bench: dev ## Measure speed and memory against a plain script
	$(SYNC) --group bench
	$(VENV)/bin/python -m benchmarks

$(UV):
	$(PYTHON) -m venv .tools/uv
	.tools/uv/bin/pip install --quiet --disable-pip-version-check 'uv>=0.8'

$(VENV)/.installed: pyproject.toml uv.lock | $(UV)
	$(SYNC) --no-dev
	@$(COMPILE)
	@touch $@

$(VENV)/.installed-dev: pyproject.toml uv.lock | $(UV)
	$(SYNC)
	@$(COMPILE)
	@touch $@ $(VENV)/.installed

include deploy/targets.mk

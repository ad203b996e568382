PYTHON ?= python3
VENV ?= .venv
CLUSTER_VENV ?= .venv-cluster

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt
# Every job that a test starts loads the package, which is quicker from bytecode.
PYTEST := $(BIN)/python -m compileall -q shiftnmfk_mpi && $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal
# pip would make the bytecode on one core, and of the libraries' own tests too.
BYTECODE := $(BIN)/python -m compileall -qq -j 0 -x '/tests?/' $(VENV)/lib shiftnmfk_mpi || true
CLUSTER_PACKAGES := gcc iproute2 libhdf5-openmpi-dev libopenmpi-dev munge openmpi-bin pkg-config slurm-wlm
# Of the last two files, the cluster's build needs only the tests that depend on its MPI and HDF5.
UNDER_OPEN_MPI := not (test_contracts or test_reading_forms) or torn or syncs or 2_gib

.PHONY: help demo test test-slow test-promises lint test-install test-cluster scorecard scorecard-quick

help:
	@echo "make demo          run an example on two ranks and draw its report"
	@echo "make test          run the quick tests"
	@echo "make test-slow     run the rest: long jobs, these docs, and the report in Chromium"
	@echo "make test-promises check that what was written for a release, or stored with it, still works"
	@echo "make lint          check style and types"
	@echo "make test-install  install from a wheel and from git, and use each"
	@echo "make test-cluster  test under Open MPI, parallel HDF5 and a private Slurm (Debian, as root)"
	@echo "make scorecard     score real and simulated cases, and write docs/accuracy.md (half an hour at most)"
	@echo "make scorecard-quick  score a part of them in five minutes; both take ARGS='--against OLD.json'"

demo: $(VENV)/.runs
	$(BIN)/mpirun -n 2 $(BIN)/shiftnmfk run inputs/inside/observations.csv \
		--sensors inputs/inside/sensors.csv --config inputs/inside/run.toml -o runs/demo
	$(BIN)/shiftnmfk plot runs/demo --truth inputs/inside

test: $(VENV)/.tests
	$(PYTEST) -m 'not slow and not promise'

test-slow: $(VENV)/.tests
	tests/install_packages.sh chromium chromium-driver
	$(PYTEST) -m slow

test-promises: $(VENV)/.tests
	$(PYTEST) -m promise

lint: $(VENV)/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-install: $(VENV)/.tests
	$(BIN)/python -m pytest tests/install

test-cluster: $(VENV)/.runs
	tests/install_packages.sh $(CLUSTER_PACKAGES)
	PYTHON=$(PYTHON) MPICC=mpicc.openmpi EXTRAS=test slurm/setup.sh $(CLUSTER_VENV)
	SHIFTNMFK_SERIAL_VENV=$(VENV) tests/cluster/private_slurm.sh \
		$(CLUSTER_VENV)/bin/python -m pytest tests/cluster tests/test_ranks.py tests/test_resume.py tests/test_catalog_job.py \
		tests/test_contracts.py tests/test_reading_forms.py -k "$(UNDER_OPEN_MPI)"

scorecard: $(VENV)/.tests
	$(BIN)/python -m benchmarks.scorecard --write $(ARGS)

scorecard-quick: $(VENV)/.tests
	$(BIN)/python -m benchmarks.scorecard --quick $(ARGS)

$(VENV)/.runs: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable '.[mpich]'
	$(BYTECODE)
	touch $@

$(VENV)/.tests: $(VENV)/.runs
	$(INSTALL) --editable '.[mpich,seismic,test]'
	$(BYTECODE)
	touch $@

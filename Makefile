PYTHON ?= python3
VENV ?= .venv
CLUSTER_VENV ?= .venv-cluster

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: help demo test lint test-install test-cluster

help:
	@echo "make demo          run an example on two ranks and draw its report"
	@echo "make test          run the tests"
	@echo "make lint          check style and types"
	@echo "make test-install  install from a wheel and from git, and use each"
	@echo "make test-cluster  test under Open MPI, parallel HDF5 and a private Slurm (Debian, as root)"

demo: $(VENV)/.runs
	$(BIN)/mpirun -n 2 $(BIN)/shiftnmfk run inputs/inside/observations.csv \
		--sensors inputs/inside/sensors.csv --config inputs/inside/run.toml -o runs/demo
	$(BIN)/shiftnmfk plot runs/demo --truth inputs/inside

test: $(VENV)/.tests
	$(BIN)/python -m pytest

lint: $(VENV)/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-install: $(VENV)/.tests
	$(BIN)/python -m pytest tests/install

test-cluster: $(VENV)/.runs
	tests/cluster/install_packages.sh
	PYTHON=$(PYTHON) MPICC=mpicc.openmpi EXTRAS=test slurm/setup.sh $(CLUSTER_VENV)
	SHIFTNMFK_SERIAL_VENV=$(VENV) tests/cluster/private_slurm.sh \
		$(CLUSTER_VENV)/bin/python -m pytest tests/cluster tests/test_ranks.py tests/test_resume.py tests/test_catalog_job.py

$(VENV)/.runs: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable '.[mpich]'
	touch $@

$(VENV)/.tests: $(VENV)/.runs
	$(INSTALL) --editable '.[mpich,seismic,test]'
	touch $@

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The oldest and the newest Python, as versions for uv to find or as paths.
LOWEST_ON ?= 3.11 3.14
SIDE_BY_SIDE := --numprocesses 3 --dist worksteal
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# The tests' packages are compiled as they are used, which is quicker than compiling them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-lowest lint docs reference install programs

demo: install
	$(BIN)/orchestrator run examples/car_side_impact.yaml

test: lint docs programs
	$(BIN)/pytest $(SIDE_BY_SIDE) -m 'not slow' --durations 10

test-slow: $(VENV)/.dev programs
	@sh .ci/install-programs slurmctld:slurmctld slurmd:slurmd sbatch:slurm-client munged:munge ip:iproute2 \
		simpleFoam:openfoam mpicc.mpich:mpich mpicc.mpich:libmpich-dev
	$(BIN)/pytest -m slow --ignore tests/deploy/test_real_slurm.py --ignore tests/deploy/test_slurm_queue.py
	tests/deploy/two_node_slurm.sh $(BIN)/pytest tests/deploy/test_real_slurm.py
	SLURM_EXTRA='JobAcctGatherType=jobacct_gather/linux JobAcctGatherFrequency=5 JobAcctGatherParams=OverMemoryKill' \
		tests/deploy/two_node_slurm.sh $(BIN)/pytest tests/deploy/test_slurm_queue.py

test-lowest: $(VENV)/.dev programs
	for python in $(LOWEST_ON); do PATH=$(abspath $(BIN)):$$PATH .ci/test-lowest $$python $(SIDE_BY_SIDE) || exit; done

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/zensical build --clean --strict

reference: $(VENV)/.dev
	$(BIN)/python docs/generate.py
	$(BIN)/orchestrator schema > docs/study.schema.json

install: $(VENV)/.product

programs:
	@sh .ci/install-programs

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev,server,torch]' --no-compile
	touch $@ $(VENV)/.product

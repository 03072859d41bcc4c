# Each target first installs what it needs.
BIN := .venv/bin
MPIEXEC ?= mpiexec
RANKS ?= 2
# Of each lattice. 0 stands for the study's own numbers.
REALIZATIONS ?= 0

# Open MPI refuses root (as in containers) and more ranks than cores, unless told otherwise.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe
export MPIEXEC PYTHON

.PHONY: install demo docs test test-slurm test-cluster bench bench-quick reproduce reproduce-quick reproduce-3d

install:
	@sh scripts/setup.sh formats

demo: install
	$(MPIEXEC) -n $(RANKS) $(BIN)/hpcgrain run --lattice hexagonal --size 3072 --tile 60 --time 1e6 --precision single --frames 16 --out demo
	@echo "Open demo/report/index.html. Each frame's picture is in demo/pictures."

docs:
	@sh scripts/setup.sh docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html."

test:
	@sh scripts/setup.sh test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist worksteal -q

test-slurm:
	@sh scripts/setup.sh test
	sh tests/cluster/slurm.sh

test-cluster:
	@sh scripts/setup.sh test
	sh tests/cluster/run.sh

bench bench-quick:
	@sh scripts/setup.sh test baseline
	$(BIN)/python -m benchmarks $(if $(findstring quick,$@),--quick)

reproduce: PARTS := fast
reproduce-quick: PARTS := quick
reproduce-3d: PARTS := space
reproduce reproduce-quick reproduce-3d: install
	$(BIN)/python -m benchmarks.studies.reproduce $(PARTS) --ranks $(RANKS) --realizations $(REALIZATIONS)

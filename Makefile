VENV := .venv
BIN := $(abspath $(VENV))/bin
PIP := "$(BIN)/python" -m pip install --quiet --constraint constraints.txt
export PATH := $(BIN):$(PATH)

.PHONY: demo install lint test sweeps bench package-check conda-test conda-package clean

demo: install
	"$(BIN)/mpirun" -n 2 "$(BIN)/bangbang" solve lshape --out results --overwrite

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	@test -x "$(BIN)/pip" || { python=$$(scripts/find_python.sh) && "$$python" -m venv $(VENV); }
	$(PIP) --no-compile --editable ".[dolfinx,dev]"
	"$(BIN)/python" -m compileall -qq -j 0 -x '/tests?/' bangbang_fenicsx $(VENV)/lib || true  # on all cores, unlike pip
	@touch $@

lint: install
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/hadolint" Dockerfile docker/Dockerfile.dolfinx

# The tests that need both cores for their ranks come last, and alone.
test sweeps: lint
	"$(BIN)/pytest" -q $(CASES) -n 2 --dist worksteal -m "not left_to_ranks" --ignore tests/test_ranks.py
	"$(BIN)/pytest" -q $(CASES) tests/test_ranks.py

# Every case of every test.
sweeps: CASES := --sweeps

# All benchmarks; the headline ones with BENCH=short; or some, as in BENCH="speed startup".
bench: install
	$(PIP) --editable ".[bench]"
	"$(BIN)/python" benchmarks/run.py $(BENCH)

package-check: install
	scripts/check_package.sh $(VENV)

# Every test and demo on conda-forge's DOLFINx, in .conda. CASES= leaves the sweeps out.
conda-test: CASES := --sweeps
conda-test:
	conda/check.sh tests $(CASES)

# Build the conda package into dist/conda, install it in a new environment, and run every command.
conda-package:
	conda/check.sh package

clean:
	rm -rf $(VENV) .conda build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache

PYTHON ?= python3
VENV ?= .venv
TESTS ?= not (slow or rates)
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: demo app test test-lowest lint docs bench setup clean

demo: $(READY)
	@$(BIN)/heterofit demo variance

app: $(READY)
	@$(BIN)/heterofit app $(ARGS)

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup -m "$(TESTS)" $(ARGS)

# With kernels of its own, since another Numba would overwrite those beside the source.
test-lowest: .venv-lowest/bounds.txt
	NUMBA_CACHE_DIR="$(CURDIR)/.venv-lowest/kernels" $(MAKE) test VENV=.venv-lowest CONSTRAINTS=$< TESTS=libraries

.venv-lowest/bounds.txt: pyproject.toml
	mkdir -p $(@D)
	sed -nE 's/^ +"([a-z0-9-]+)[^>]*>=([0-9.]+)",$$/\1==\2/p' $< > $@

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	rm -rf build/site build/doctrees build/jupyter_execute
	$(BIN)/sphinx-build --quiet --fail-on-warning -c docs -d build/doctrees . build/site
	@echo "Open build/site/index.html" >&2

$(VENV)/.docs: $(READY)
	$(BIN)/python -m pip install --quiet --constraint $(CONSTRAINTS) --editable '.[docs]'
	@touch $@

bench: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)

setup: $(READY)

$(READY): pyproject.toml $(CONSTRAINTS)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "heterofit needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing heterofit in $(VENV); this takes a few minutes, once." >&2
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint $(CONSTRAINTS) --editable '.[dev]'
	@echo "Compiling the inner loops." >&2
	@$(BIN)/python -W ignore -c 'import heterofit as h, frequentist as f; f.fit(h.VarianceClusters("Conc ~ Spc + (1 | Lab)", h.datasets.coop())).summary()'
	@touch $@

clean:
	find frequentist comparisons -name '*.nb[ic]' -delete
	rm -rf $(VENV) .venv-lowest build dist *.egg-info .*_cache

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
EXAMPLE := example_data/study
DEMO := results/demo
BUILT_FROM := pyproject.toml $(wildcard zeroest_cli/native/c/*)
# The development environment is compiled as it is imported, and must keep the result.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo dev test quick lint check-package example-data docker check-image

demo: $(VENV)/.demo
	@mkdir -p results
	@$(BIN)/zeroest simulate --out $(DEMO) --samples 3000 --variants 50000 --ref-samples 0 \
		--architecture low-ld --quiet
	@$(BIN)/zeroest estimate --bfile $(DEMO) --pheno $(DEMO).pheno --covar $(DEMO).covar
	@awk 'NR == 1 { print "" } NR > 1 { print "The true h2 of " $$1 " is " $$2 "." }' $(DEMO).truth.tsv

dev: $(VENV)/.dev

test: $(VENV)/.dev
	PATH="$(BIN):$$PATH" $(BIN)/pytest --numprocesses 2

quick: $(VENV)/.dev
	PATH="$(BIN):$$PATH" $(BIN)/pytest --numprocesses 2 -m "not slow"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

check-package:
	bash .ci/check-package $(PYTHON)

example-data: $(VENV)/.demo
	$(BIN)/zeroest simulate --out $(EXAMPLE) --traits 2 --rg 0.6 --architecture low-ld --seed 4 \
		--clinics 2
	$(BIN)/python -m benchmarks.example_annotation $(EXAMPLE)
	plink2 --bfile $(EXAMPLE) --pheno $(EXAMPLE).pheno --covar $(EXAMPLE).covar \
		--glm hide-covar cols=+a1freq --out $(EXAMPLE)
	for trait in trait1 trait2; do \
		gzip -9n < $(EXAMPLE).$$trait.glm.linear > example_data/$$trait.glm.linear.gz; done
	rm $(EXAMPLE).log $(EXAMPLE).*.glm.linear

docker:
	docker build --tag zeroest --tag zeroest.local/zeroest .

check-image:
	bash .ci/check-image

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[formats,pandas-plink]'
	@touch $@

# Most installed modules are never imported, so compiling them all is wasted time.
# The pip that comes with Python 3.11 takes over twice as long to choose the versions.
$(VENV)/.dev: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile 'pip>=25.3'
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ $(VENV)/.demo

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench

demo: .venv/installed
	$(BIN)/python -m compileall -q mptp
	mkdir -p out
	$(BIN)/mptp solve pddl_domains/office.pddl problems/office-6.pddl --world worlds/office.yaml \
		--out out/office.json --plot out/office.png

test: .venv/installed-dev
	$(BIN)/python -m compileall -q mptp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n 2 --dist worksteal

bench: .venv/installed-dev
	$(BIN)/python -m compileall -q mptp
	$(BIN)/python -m benchmarks

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

# pip compiles bytecode on one core, so that is left to compileall. Some packages ship templates that are no Python.
.venv/installed-dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --no-compile -e '.[dev]'
	$(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib || true
	touch .venv/installed $@

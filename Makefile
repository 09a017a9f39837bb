PYTHON ?= python3
# ON compiles each folder as one unit, which is faster from scratch and slower after an edit.
UNITY ?= ON
BIN := .venv/bin
CXX_FILES = $(shell find $(wildcard include src cli python tests examples fuzz) -name '*.[ch]pp')
# These variables slow the baseline's BLAS, which would flatter every ratio.
UNTHROTTLED := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE

.PHONY: demo test bench audit build wheel test-wheel test-packages packages lint format sanitize fuzz clean

demo: build
	$(UNTHROTTLED) $(BIN)/python bench/demo.py

test: build
	ctest --test-dir build/dev --verbose
	$(BIN)/pytest -q

bench: build
	$(BIN)/pip install -q -r requirements-bench.txt
	$(UNTHROTTLED) $(BIN)/python bench/run.py $(ARGS)

audit: build
	SKETCHMUL_AUDIT_SEEDS=200 $(BIN)/pytest -q tests/python/audit

build: .venv/ready
	$(BIN)/pip install -q --no-build-isolation --no-deps -e . -Cbuild-dir=build/dev \
	  -Ccmake.define.SKETCHMUL_TESTS=ON -Ccmake.define.CMAKE_EXPORT_COMPILE_COMMANDS=ON \
	  -Ccmake.define.SKETCHMUL_UNITY=$(UNITY)

wheel: .venv/ready
	$(BIN)/python scripts/wheel

# After `build`, whose objects ccache then supplies.
test-wheel: build
	$(BIN)/python scripts/wheel
	$(BIN)/pytest -q tests/packages -m "not slow"

test-packages: wheel
	$(BIN)/pytest -q tests/packages

packages:
	@scripts/install-packages

.venv/ready: requirements-dev.txt | packages
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -r requirements-dev.txt
	touch $@

lint: build
	@clang-format --dry-run --Werror $(CXX_FILES)
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/python scripts/tidy

format: .venv/ready
	@clang-format -i $(CXX_FILES)
	$(BIN)/ruff format -q .
	$(BIN)/ruff check -q --fix .

sanitize: packages
	cmake --preset sanitize
	cmake --build --preset sanitize
	ctest --preset sanitize

fuzz: .venv/ready
	cmake --preset sanitize -B build/fuzz -DSKETCHMUL_FUZZ=ON -DSKETCHMUL_TESTS=OFF
	cmake --build build/fuzz --target fuzz
	$(BIN)/python fuzz/run.py $(ARGS)

clean:
	rm -rf build dist .venv

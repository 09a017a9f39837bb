PYTHON ?= python3
# ON compiles each folder as one unit, which is faster from scratch and slower after an edit.
UNITY ?= ON
# ON makes test-current and test-arm check only the kernels.
KERNELS_ONLY ?= OFF
# Where the other toolchains are kept, for all checkouts to share.
TOOLS ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/sketchmul
export SKETCHMUL_TOOLS = $(TOOLS)
BIN := .venv/bin
EDITABLE = scripts/show-progress $(BIN)/pip install --no-build-isolation --no-deps -e . \
  -Cbuild-dir=build/dev -Ccmake.define.CMAKE_EXPORT_COMPILE_COMMANDS=ON \
  -Ccmake.define.SKETCHMUL_UNITY=$(UNITY)
CXX_FILES = $(shell find $(wildcard include src cli python tests examples fuzz bench) -name '*.[ch]pp')
FRAGILE = Unity/unity_core_cxx.cxx Unity/unity_kernels_cxx.cxx src/kernels/integer_kernel.cpp \
  src/kernels/tile_product.cpp
# These variables slow the baseline's BLAS, which would flatter every ratio.
UNTHROTTLED := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE

.PHONY: demo test bench rates audit build wheel test-wheel test-torch test-packages test-current test-arm \
  check-toolchains test-without-avx2 test-avx512 packages demo-packages emulator lint format sanitize \
  test-consumer fuzz clean

demo: .venv/demo-ready
	@$(EDITABLE) -Ccmake.define.SKETCHMUL_TESTS=OFF
	$(UNTHROTTLED) $(BIN)/python bench/demo.py

test: build
	ctest --test-dir build/dev --verbose
	$(BIN)/pytest -q

bench: build
	$(BIN)/pip install -q -r requirements-bench.txt
	$(UNTHROTTLED) $(BIN)/python bench/run.py $(ARGS)

rates: build
	$(UNTHROTTLED) build/dev/sketchmul_rates

audit: build
	SKETCHMUL_AUDIT_SEEDS=200 $(BIN)/pytest -q tests/python/audit

build: .venv/ready
	@$(EDITABLE) -Ccmake.define.SKETCHMUL_TESTS=ON

wheel: .venv/ready
	$(BIN)/python scripts/wheel dist

# A wheel for this system alone, since ccache then supplies the objects of `build`.
test-wheel: build
	$(BIN)/python scripts/wheel --local build/local-dist
	SKETCHMUL_WHEELS=build/local-dist $(BIN)/pytest -q tests/packages -m "not slow"

test-torch: build
	version=$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_python_version())') && \
	  scripts/conda-environment torch $(TOOLS)/torch$$version python=$$version && \
	  export PYTHONPATH=$(TOOLS)/torch$$version/lib/python$$version/site-packages && \
	  SKETCHMUL_REQUIRE_TORCH=1 $(BIN)/pytest -q tests/python/test_dlpack.py

test-packages: wheel
	$(BIN)/pytest -q tests/packages

test-current: packages
	scripts/conda-environment current $(TOOLS)/current
	$(call test_with_toolchain,current)

test-arm: emulator
	scripts/arm-libraries $(TOOLS)/arm
	$(call test_with_toolchain,arm)

# Quick enough for every change: it compiles only the files that have broken on other toolchains.
check-toolchains: emulator
	scripts/conda-environment current $(TOOLS)/current
	scripts/arm-libraries $(TOOLS)/arm
	for name in current arm; do \
	  cmake --preset $$name -B build/check-$$name -DSKETCHMUL_KERNELS_ONLY=ON \
	    -DSKETCHMUL_TOOLCHAIN_ROOT=$(TOOLS)/$$name --log-level=WARNING && \
	  cmake --build build/check-$$name --target $(FRAGILE:%=CMakeFiles/sketchmul.dir/%.o) || exit; \
	done

define test_with_toolchain
cmake --preset $1 -DSKETCHMUL_TOOLCHAIN_ROOT=$(TOOLS)/$1 -DSKETCHMUL_KERNELS_ONLY=$(KERNELS_ONLY)
cmake --build build/$1
ctest --test-dir build/$1 --verbose
endef

# Where OPENBLAS_CORETYPE holds BLAS to the real processor's kernels, only ours can be emulated.
test-without-avx2: build emulator
	RC_PARAMS=seed=1 qemu-x86_64 -cpu Nehalem build/dev/sketchmul_tests --gtest_brief=1 \
	  --gtest_filter='InstructionSets.*:Projections.*$(if $(OPENBLAS_CORETYPE),,:Product.*)'

test-avx512: build
	@scripts/install-packages avx512
	scripts/emulate-avx512 $(TOOLS)/avx512 build/dev/sketchmul_tests --gtest_color=no $(ARGS)

demo-packages:
	@scripts/install-packages build demo

packages: demo-packages
	@scripts/install-packages cpp tests

emulator: packages
	@scripts/install-packages emulation

.venv/demo-ready: requirements-demo.txt | demo-packages
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -r requirements-demo.txt
	touch $@

.venv/ready: requirements-dev.txt .venv/demo-ready | packages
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

# Installs the libraries of `sanitize`, since a build of its own would take minutes.
test-consumer: sanitize
	rm -rf build/consumer
	cp -r tests/packages/consumer build/consumer && cp examples/eigen.cpp build/consumer
	cmake --install build/sanitize --component library --prefix build/consumer/prefix >/dev/null
	cd build/consumer && cmake -GNinja -B build -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_PREFIX_PATH="$$PWD/prefix"
	cmake --build build/consumer/build
	test "$$(printf '1.5\n2\n' | build/consumer/build/gram_of_file - -)" = 6.25

fuzz: .venv/ready
	cmake --preset sanitize -B build/fuzz -DSKETCHMUL_FUZZ=ON -DSKETCHMUL_TESTS=OFF
	cmake --build build/fuzz --target fuzz
	$(BIN)/python fuzz/run.py $(ARGS)

clean:
	rm -rf build dist .venv

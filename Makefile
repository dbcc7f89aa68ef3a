PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
C_FOLDER := gencorr_cli/kernels/c
C_SOURCES := $(wildcard $(C_FOLDER)/*.c)
C_HEADERS := $(wildcard $(C_FOLDER)/*.h)
C_FLAGS := -std=gnu11 -fno-math-errno -fno-trapping-math -Wall -Wextra -Wshadow -Werror
C_MODULE = -fPIC -DPy_LIMITED_API=0x030B0000 \
	-isystem $(shell $(PYTHON) -c "import sysconfig; print(sysconfig.get_path('include'))")
# -g1 gives a trace its line numbers, and compiles in half the time of -g.
SANITIZE := -O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all
SANITIZED := build/sanitized/_native.so
ARM_CC := aarch64-linux-gnu-gcc
ARM_CHECK := build/arm/self_check
DIST := build/dist/.ready
WHEEL = $$(echo build/dist/*.whl)
PACKAGE_FILES := $(shell find gencorr_cli -type f ! -name '*.pyc' ! -name '*.so')
# Where a goal builds the wheel anyway, the editable install takes its extension from there.
WANTS_WHEEL := $(filter dist lint test-lowest test-pandas-plink test-packaging,$(MAKECMDGOALS))
# All of tests/kernels takes minutes under the sanitizers.
SANITIZED_TESTS ?= tests/kernels/test_every_path.py tests/kernels/test_calls.py \
	tests/kernels/test_boundary.py tests/kernels/test_cells.py \
	tests/formats/test_quick_vcf.py tests/formats/test_in_place.py
SYSTEM_PACKAGES := gcc plink1.9 plink2 bcftools vcftools gemma gemma-doc chromium chromium-driver \
	libsimde-dev qemu-user $(if $(filter x86_64,$(shell uname -m)),gcc-aarch64-linux-gnu libc6-dev-arm64-cross)
SLURM_PACKAGES := slurm-wlm munge iproute2
VALIDATION_PACKAGES := bolt-lmm-example gemma gemma-doc plink1.9
SAMPLE := sample_data/sample.bed --pheno sample_data/sample.pheno.csv
# uv fills the environments that are used once, several times faster than pip.
UV := .venv-uv/bin/uv
# The released results, and the tests that lean on each file library.
LOWEST_TESTS ?= tests/release tests/tables/test_fast_paths.py \
	$(addprefix tests/formats/test_,formats.py vcf.py pgen_and_bgen.py zstd_and_pvar.py rqtl2.py) \
	-k "not (fuzz or truncated or pieces)"

.PHONY: run test test-slow dist lint kernel-builds test-kernels test-pandas-plink test-ssf test-lowest \
	test-packaging test-slurm test-tutorial test-random test-old-assembler system-packages bench validate casebook study \
	docs sample-data clean

run: $(READY)  ## Both scans on the sample data
	$(BIN)/gencorr screen $(SAMPLE) --top 5
	$(BIN)/gencorr interact $(SAMPLE) --top 5

test: TIER := not slow
test-slow: TIER := slow
test test-slow: $(READY)  ## Tests that need an outside tool or real data skip without it
	$(BIN)/python -m compileall -q gencorr_cli  # the tests start hundreds of processes
	$(BIN)/pytest -q -n 2 --dist worksteal -m "$(TIER)"

$(READY): pyproject.toml setup.py $(C_SOURCES) $(C_HEADERS) | $(if $(WANTS_WHEEL),$(DIST))
	$(PYTHON) -m venv $(VENV)
	$(if $(WANTS_WHEEL),GENCORR_NATIVE_FROM=$(WHEEL)) $(BIN)/pip install -q -e ".[dev]"
	touch $@

$(UV):
	$(PYTHON) -m venv .venv-uv
	.venv-uv/bin/pip install -q uv

dist: $(DIST)  ## The sdist and its wheel, in build/dist, with the C's warnings as errors

# The wheel is built from the sdist, which shows that the sdist holds all of the C.
# An old egg-info would add the files that it lists to the sdist.
$(DIST): $(PACKAGE_FILES) pyproject.toml setup.py MANIFEST.in README.md Makefile | $(UV)
	rm -rf $(@D) *.egg-info
	mkdir -p $(@D)
	GENCORR_REQUIRE_NATIVE=1 CFLAGS="$(C_FLAGS)" $(UV) build --python $(PYTHON) -o $(@D) \
		>$(@D)/log 2>&1 || { cat $(@D)/log; exit 1; }
	touch $@

lint: $(DIST) $(READY)  ## Building the wheel checks the C
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kernel-builds: $(SANITIZED) $(ARM_CHECK)  ## File by file, so that -j shares them among the cores

build/sanitized/%.o: %.c $(C_HEADERS) Makefile
	@mkdir -p $(@D)
	@$(CC) $(SANITIZE) $(C_FLAGS) -Wno-psabi -DGENCORR_EMULATE $(C_MODULE) -c $< -o $@

$(SANITIZED): $(C_SOURCES:%.c=build/sanitized/%.o)
	@$(CC) $(SANITIZE) -shared $^ -o $@

build/arm/%.o: %.c $(C_HEADERS) Makefile
	@mkdir -p $(@D)
	@$(ARM_CC) -O2 $(C_FLAGS) -I$(C_FOLDER) -c $< -o $@

$(ARM_CHECK): $(patsubst %.c,build/arm/%.o,tests/kernels/self_check.c \
		$(filter-out $(C_FOLDER)/py_%,$(C_SOURCES)))
	@$(ARM_CC) -static $^ -lm -o $@

# Every kernel under the sanitizers, those that this processor lacks on emulated intrinsics;
# then the real NEON instructions under QEMU.
test-kernels: $(READY) kernel-builds
	GENCORR_TEST_NATIVE=$(SANITIZED) ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		$(BIN)/pytest -q -n 2 --dist worksteal --capture=sys $(SANITIZED_TESTS) -k "not numpy"
	qemu-aarch64 -cpu max $(ARM_CHECK) neon

test-pandas-plink: $(UV) $(DIST)  ## In an environment of its own: pandas-plink needs an older NumPy
	$(PYTHON) -m venv --clear --without-pip .venv-pandas-plink
	$(UV) pip install -q --python .venv-pandas-plink "$(WHEEL)[pandas-plink]" pytest
	.venv-pandas-plink/bin/pytest -q tests/separate/pandas_plink_arrays.py

test-ssf: $(READY) $(UV)  ## GWAS-SSF's own validator, which needs an older NumPy too
	$(PYTHON) -m venv --without-pip .venv-ssf
	$(UV) pip install -q --python .venv-ssf gwas-sumstats-tools "numpy<2" "click<8.2" six
	$(BIN)/python tests/separate/ssf_validator.py .venv-ssf/bin

# The test tools come second, and may not move the versions that are under test.
# cyvcf2 holds NumPy at 2.0 here, above its bound, and SciPy and Matplotlib follow.
test-lowest: $(UV) $(DIST)  ## A quick slice of the tests, on the lowest versions that pyproject.toml allows
	$(PYTHON) -m venv --clear --without-pip .venv-lowest
	$(UV) pip install -q --python .venv-lowest --resolution lowest-direct \
		-r pyproject.toml --extra all
	$(UV) pip freeze -q --python .venv-lowest > .venv-lowest/versions.txt
	$(UV) pip install -q --python .venv-lowest --constraint .venv-lowest/versions.txt \
		bed-reader pandas pytest pytest-xdist
	$(UV) pip install -q --python .venv-lowest --no-deps $(WHEEL)
	.venv-lowest/bin/pytest -q -n 2 --dist worksteal $(LOWEST_TESTS)

# In a network and under a host name of its own, so that it meets nothing else on the machine.
test-slurm: $(READY)  ## The scripts of docs/clusters.md under a real SLURM; takes root
	$(MAKE) system-packages SYSTEM_PACKAGES="$(SLURM_PACKAGES)"
	unshare --net --uts $(BIN)/pytest -q tests/separate/slurm.py

test-packaging: $(DIST)  ## The wheel, the sdist and a git URL, outside the checkout
	$(PYTHON) tests/packaging/install_everywhere.py build/dist

system-packages:  ## The peers and tools that the tests use, on Debian or Ubuntu
	dpkg -s $(SYSTEM_PACKAGES) >/dev/null 2>&1 || { \
		as_root=$$([ "$$(id -u)" = 0 ] || echo sudo); $$as_root apt-get update -qq && \
		$$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq \
			--no-install-recommends $(SYSTEM_PACKAGES); }

bench: $(READY)  ## Speed beside PLINK, GEMMA and BOLT-LMM; ONLY=word picks rows
	$(if $(filter biobank,$(ONLY)),$(MAKE) system-packages SYSTEM_PACKAGES=bolt-lmm)
	command -v plink1.9 && command -v plink2 && command -v gemma || $(MAKE) system-packages
	$(BIN)/python -m compileall -q gencorr_cli
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python benchmarks/speed.py $(ONLY)

test-tutorial: $(READY)
	$(BIN)/pytest -q tests/separate/tutorial.py

test-old-assembler: $(READY)  ## A build that cannot have every kernel; it compiles twice
	[ "$$(uname -sm)" != "Linux x86_64" ] || $(BIN)/python tests/packaging/old_assembler.py

test-random: $(READY)  ## Options at random on awkward studies; GENCORR_RANDOM_RUNS says how many
	GENCORR_RANDOM_RUNS=$${GENCORR_RANDOM_RUNS:-2000} \
		$(BIN)/pytest -q -n 2 --dist worksteal tests/cli/test_random_options.py

validate: $(READY) $(if $(ONLY),,test-tutorial test-random test-old-assembler)  ## The tables of docs/validation.md; ONLY=word picks
	$(MAKE) system-packages SYSTEM_PACKAGES="$(VALIDATION_PACKAGES)"
	$(BIN)/python benchmarks/validate.py docs/validation.md $(ONLY)

casebook: $(READY)  ## Published studies, run again into docs/casebook.md; ONLY=word picks
	$(BIN)/python benchmarks/casebook.py docs/casebook.md $(ONLY)

study: $(READY)  ## The paper's simulation tables, into docs/simulations.md
	$(BIN)/python benchmarks/study_page.py docs/simulations.md

docs: $(READY)  ## The command reference and the API's keyword types, from the options
	for file in docs/commands.md gencorr_cli/api_options.py; do \
		$(BIN)/python docs/make_reference.py $$file > $$file || exit; done

sample-data: $(READY)
	$(BIN)/gencorr simulate gwas --samples 300 --variants 600 --effect 0.3 \
		--format bed,csv,parquet -o sample_data/sample
	$(BIN)/python sample_data/make_examples.py

clean:
	rm -rf build dist .venv .venv-* *.egg-info gencorr_cli/kernels/*.so

# The suite, the workloads, the demo and the benchmarks. Guests do not depend on how the simulator is built, so
# they stay in one place whatever BUILD is.

CROSS ?= riscv64-linux-gnu-
PYTHON ?= python3
DUKTAPE ?= /usr/share/duktape
EIGEN ?= /usr/include/eigen3
FONT ?= /usr/share/fonts/truetype/dejavu/DejaVuSans.ttf
BINUTILS_SOURCE ?= $(firstword $(wildcard /usr/src/binutils/binutils-*.tar.xz) binutils-source)

# For RVA23: Clang 19 or later, or GCC 14 or later with its own -march.
VECTOR_TARGET := --target=riscv64-linux-gnu -menable-experimental-extensions -march=rva23u64 \
	-fuse-ld=lld -Wno-unused-command-line-argument -Wno-deprecated-non-prototype
VECTOR_CC ?= clang-19 $(VECTOR_TARGET)
VECTOR_CXX ?= clang++-19 $(VECTOR_TARGET)
VECTOR_DIR ?= $(GUEST_DIR)/rva23

MANIFEST := bench/workloads.txt
GUEST_DIR := build/workloads
WORKLOAD_NAMES := $(shell awk '/^[a-z]/ { print $$1 }' $(MANIFEST))
WORKLOADS := $(WORKLOAD_NAMES:%=$(GUEST_DIR)/%)
NATIVE_WORKLOADS := $(WORKLOAD_NAMES:%=$(GUEST_DIR)/native/%)
THREADED_NAMES := $(sort $(shell awk '/^[a-z]/ { print $$1 }' bench/threads.txt))
THREADED_WORKLOADS := $(THREADED_NAMES:%=$(GUEST_DIR)/threaded/%)
VECTOR_NAMES := $(shell awk '/^[a-z]/ && $$3 !~ /^hostile/ { print $$1 }' bench/vector.txt $(MANIFEST))
OFFLOAD_WORKLOADS := $(shell awk '/^[a-z]/ { print "$(GUEST_DIR)/offload/" $$1 }' bench/offload.txt)
ZLIB_PARTS := adler32 crc32 deflate inffast inflate inftrees trees zutil

# The libraries' headers are the same for every architecture, but must not hide the guest's libc.
GUEST_FLAGS = -DNDEBUG -funsigned-char -idirafter /usr/include -isystem $(DUKTAPE) \
	-isystem $(EIGEN) -isystem $(GUEST_DIR)/zlib -DFONT='"$(FONT)"'
default_scale = $(shell awk '$$1 == "$(1)" { print $$4 }' $(MANIFEST) bench/vector.txt)

.PHONY: workloads threaded-workloads demo bench bench-accuracy bench-studies bench-threads suite

# Debian's programs, with a job list for each size in build/suite. packaging/debian-tree.sh describes
# DEBIAN_MIRROR and DEBIAN_KEYRING.
SUITE_SIZES ?= small,medium,large
suite:
	@$(PYTHON) bench/make_suite.py --sizes '$(SUITE_SIZES)'

workloads: $(WORKLOADS) $(GUEST_DIR)/hello threaded-workloads $(OFFLOAD_WORKLOADS)

threaded-workloads: $(THREADED_WORKLOADS)

test-programs: workloads

# On a terminal the simulator ends with a summary of its own. A log gets the main statistics.
demo: all $(GUEST_DIR)/jpeg
	@if [ -t 2 ]; then ./sim-sample $(GUEST_DIR)/jpeg; else $(MAKE) -s demo-log; fi

.PHONY: demo-log
demo-log:
	./sim-sample -redir:sim build/demo.txt $(GUEST_DIR)/jpeg
	@sed '/simulation statistics/,$$d' build/demo.txt
	@grep -E '^(sim_num_insn|sim_cycle|sim_CPI|[a-z]l[12]\.miss_rate|bpred.*\.bpred_dir_rate) ' \
		build/demo.txt
	@echo 'Every statistic is in build/demo.txt.'

bench: $(BUILD)/sim-sample suite workloads $(NATIVE_WORKLOADS)
	$(PYTHON) bench/speed.py --simulator $< $(BENCH_FLAGS)

bench-accuracy: SUITE_SIZES = small,medium
bench-accuracy: $(BUILD)/sim-sample suite workloads
	$(PYTHON) bench/accuracy.py --simulator $< $(BENCH_FLAGS)

bench-studies: $(BUILD)/sim-sample workloads
	$(PYTHON) bench/studies.py --simulator $< $(BENCH_FLAGS)

.PHONY: bench-explore
bench-explore: $(BUILD)/sim-sample workloads
	$(PYTHON) bench/explore.py --simulator $< $(BENCH_FLAGS)

.PHONY: bench-points
bench-points: SUITE_SIZES = medium
bench-points: $(BUILD)/sim-sample suite
	$(PYTHON) bench/points.py --simulator $< $(BENCH_FLAGS)

.PHONY: bench-statistical
bench-statistical: $(BUILD)/sim-sample workloads
	$(PYTHON) bench/statistical.py --simulator $< $(BENCH_FLAGS)

bench-threads: $(BUILD)/sim-sample threaded-workloads
	$(PYTHON) bench/threads.py --simulator $< $(BENCH_FLAGS)
	$(if $(BENCH_FLAGS),,$(PYTHON) bench/threads.py --simulator $< --speed)

.PHONY: bench-offload
bench-offload: $(BUILD)/sim-sample $(OFFLOAD_WORKLOADS)
	$(PYTHON) bench/offload.py --simulator $< $(BENCH_FLAGS)

.PHONY: bench-vector vector-compiler
bench-vector: $(BUILD)/sim-sample $(VECTOR_NAMES:%=$(VECTOR_DIR)/%)
	$(PYTHON) bench/vector_speed.py --simulator $< --programs $(VECTOR_DIR) $(BENCH_FLAGS)

$(VECTOR_NAMES:%=$(VECTOR_DIR)/objects/%.o): | vector-compiler
vector-compiler:
	@command -v $(firstword $(VECTOR_CC)) >/dev/null || { echo 'fatal: no compiler for RVA23;' \
		'install the packages clang-19 and lld-19, or set VECTOR_CC and VECTOR_CXX' >&2; exit 1; }

$(GUEST_DIR)/hello: bench/workloads/hello.c
	@mkdir -p $(@D)
	$(CROSS)gcc -O2 -static -o $@ $<

# The linker's warning is about the dlopen in libgomp, which only offloading calls.
$(GUEST_DIR)/threaded/%: bench/workloads/threaded/%.c bench/workloads/main.c \
		$(GUEST_DIR)/objects/threaded/team.o $(GUEST_DIR)/objects/inputs.o
	@mkdir -p $(@D)
	$(CROSS)gcc -O2 -static -fopenmp -Wl,--no-warnings -o $@ $^ -lm \
		-DDEFAULT_SCALE=$(shell awk '$$1 == "$*" { print $$5; exit }' bench/threads.txt)

$(GUEST_DIR)/objects/threaded/team.o: bench/workloads/threaded/team.h

$(GUEST_DIR)/offload/%: bench/workloads/offload/%.c bench/workloads/main.c \
		$(GUEST_DIR)/objects/inputs.o
	@mkdir -p $(@D)
	$(CROSS)gcc -O2 -static -fopenmp -Wl,--no-warnings -o $@ $^ \
		-DDEFAULT_SCALE=$(shell awk '$$1 == "$*" { print $$3 }' bench/offload.txt)

$(GUEST_DIR)/zlib/unpacked:
	@test -f $(BINUTILS_SOURCE) || { echo 'zlib comes from the package binutils-source.' >&2; exit 1; }
	@mkdir -p $(@D)
	tar -xf $(BINUTILS_SOURCE) -C $(GUEST_DIR) --strip-components=1 --wildcards \
		--no-wildcards-match-slash '*/zlib/*.[ch]'
	touch $@

# Arguments: the folder of the programs, their names, and the compilers for C and for C++.
define workload_rules
$(2:%=$(1)/%): $(1)/%: bench/workloads/main.c $(1)/objects/%.o $(1)/objects/inputs.o $(MANIFEST)
	$$(if $$(wildcard bench/workloads/$$*.cc),$(4) -x c,$(3)) -static \
		-DDEFAULT_SCALE=$$(call default_scale,$$*) $$< -x none $$(filter %.o,$$^) -lm -o $$@

$(1)/objects/%.o: bench/workloads/%.c bench/workloads/workload.h
	@mkdir -p $$(@D)
	$(3) $$(GUEST_FLAGS) -c -o $$@ $$<

$(1)/objects/%.o: bench/workloads/hostile/%.c bench/workloads/workload.h
	@mkdir -p $$(@D)
	$(3) $$(GUEST_FLAGS) -c -o $$@ $$<

$(1)/objects/%.o: bench/workloads/vector/%.c bench/workloads/workload.h
	@mkdir -p $$(@D)
	$(3) $$(GUEST_FLAGS) -c -o $$@ $$<

$(1)/objects/%.o: bench/workloads/%.cc bench/workloads/workload.h
	@mkdir -p $$(@D)
	$(4) -std=c++17 $$(GUEST_FLAGS) -c -o $$@ $$<

$(1)/objects/duktape.o: $(DUKTAPE)/duktape.c
	@mkdir -p $$(@D)
	$(3) $$(GUEST_FLAGS) -c -o $$@ $$<

$(1)/objects/zlib/%.o: $(GUEST_DIR)/zlib/unpacked
	@mkdir -p $$(@D)
	$(3) $$(GUEST_FLAGS) -c -o $$@ $(GUEST_DIR)/zlib/$$*.c

$(1)/objects/deflate.o: $(GUEST_DIR)/zlib/unpacked
$(1)/objects/javascript.o: bench/workloads/javascript.js
$(1)/deflate: $(ZLIB_PARTS:%=$(1)/objects/zlib/%.o)
$(1)/javascript: $(1)/objects/duktape.o
$(1)/jpeg $(1)/photo: $(1)/objects/codecs.o
endef

$(eval $(call workload_rules,$(GUEST_DIR),$(WORKLOAD_NAMES),$(CROSS)gcc -O2,$(CROSS)g++ -O2))
$(eval $(call workload_rules,$(GUEST_DIR)/native,$(WORKLOAD_NAMES),gcc -O2,g++ -O2))
$(eval $(call workload_rules,$(VECTOR_DIR),$(VECTOR_NAMES),$(VECTOR_CC) -O3,$(VECTOR_CXX) -O3))

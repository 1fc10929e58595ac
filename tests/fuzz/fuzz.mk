# The fuzzers: the whole simulator built by Clang, under the sanitizers, with tests/fuzz/*.c.

FUZZ_CC ?= clang
FUZZ := $(BUILD)/fuzz
FUZZ_OBJECTS := $(patsubst %.c,$(FUZZ)/%.o,$(SOURCES) $(wildcard tests/fuzz/*.c))
FUZZ_WRAPPED := _exit mmap munmap fopen fdopen fclose open_memstream iconv_open sigaction accept4 poll
FUZZ_SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all

# Optimising what is inlined by force would take most of the build's time, and inputs run briefly.
# Coverage of instructions would steer the fuzzers away from the parsers, and in the registries and
# the models it would take most of each input's time.
FUZZ_CFLAGS ?= -O1
FUZZ_CODE = -fsanitize=fuzzer-no-link
FUZZ_MODELS := core/%.o mem/%.o power/%.o warm/%.o bpred.o cache.o
$(addprefix $(FUZZ)/,$(FUZZ_MODELS)): FUZZ_CODE += -O0 -fno-sanitize-coverage=trace-cmp
$(FUZZ)/isa/%.o $(FUZZ)/jit/%.o $(FUZZ)/tests/fuzz/recovery.o: FUZZ_CODE = -O0
$(FUZZ)/options/options.o $(FUZZ)/util/alloc.o $(FUZZ)/stats.o $(FUZZ)/sample/simpoint/kmeans.o: FUZZ_CODE = -O2
$(FUZZ)/sim-sample.o: FUZZ_CODE += -Dmain=simulator_main

.PHONY: fuzz

fuzz: $(FUZZ)/fuzzer $(BUILD)/sim-sample
	$(PYTHON) tests/fuzz/run.py --fuzzer $< --simulator $(BUILD)/sim-sample $(FUZZ_FLAGS)

$(FUZZ)/fuzzer: $(FUZZ_OBJECTS)
	$(FUZZ_CC) $(FUZZ_SANITIZERS) -fsanitize=fuzzer $(FUZZ_WRAPPED:%=-Wl,--wrap=%) $(LDFLAGS) \
		-o $@ $^ $(LIBS)

$(FUZZ)/%.o: %.c config.mk
	@mkdir -p $(@D)
	$(FUZZ_CC) $(ALL_CPPFLAGS) $(PROJECT_CFLAGS) -gline-tables-only $(FUZZ_SANITIZERS) \
		$(FUZZ_CFLAGS) $(FUZZ_CODE) -MMD -MP -c -o $@ $<

$(FUZZ)/options/presets.o: $(BUILD)/presets.inc
$(FUZZ)/report/html/template.o: $(wildcard report/html/*.html report/html/*.css report/html/*.svg \
	report/html/stepper/*)

-include $(FUZZ_OBJECTS:.o=.d)

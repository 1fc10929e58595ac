# Run ./configure first. Every C file in the source folders is built, so a new one needs no edit.
#
#   make            ./sim-sample, and links to it under the SimpleScalar names
#   make test       unit tests, then end-to-end tests
#   make fuzz       a short seeded run of every fuzzer
#   make demo       cross-compile a real program and sample it
#   make suite      Debian's programs and their inputs, as job lists for -batch
#   make bench      speed and memory beside qemu-user
#   make install    under the prefix; packaging/packaging.mk also has uninstall, dist, deb, manual
#   make release    archives of static programs for x86-64 and AArch64

-include config.mk

VERSION := 0.1.0
BUILD ?= build
TOOLS := sim-fast sim-safe sim-cache sim-bpred sim-profile sim-cheetah sim-outorder

FOLDERS := util options isa os models branch mem core power warm sim estimate sample probe report tools study
c_files_under = $(wildcard $(foreach folder,$(1),$(folder)/*.c $(folder)/*/*.c $(folder)/*/*/*.c))
JIT_SOURCES := $(if $(filter yes,$(JIT)),$(filter-out jit/absent.c,$(call c_files_under,jit)),jit/absent.c)
C_FILES := $(wildcard *.c) $(call c_files_under,$(FOLDERS)) $(JIT_SOURCES)
# Plug-ins are listed in link order, which is by file name whatever the folder.
SOURCES := $(foreach name,$(sort $(notdir $(C_FILES))),$(sort $(filter $(name) %/$(name),$(C_FILES))))
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)
LIBRARY_OBJECTS := $(filter-out $(BUILD)/sim-sample.o,$(OBJECTS))

# Contraction would let the host's instruction set change the last bits of an estimate. On hosts
# other than x86-64, ./configure makes char signed, as it is there.
PROJECT_CFLAGS := -std=gnu11 -Wall -Wextra -ffp-contract=off $(HOST_CFLAGS)
ALL_CFLAGS = $(PROJECT_CFLAGS) $(CFLAGS) $(EXTRA_CFLAGS)
ALL_CPPFLAGS = -I. -I$(BUILD) -D_GNU_SOURCE -DVERSION='"$(VERSION)"' $(CPPFLAGS)
LINK = $(CC) $(ALL_CFLAGS) $(LDFLAGS)

.PHONY: all clean distclean
.DELETE_ON_ERROR:
.SECONDARY:

all: sim-sample $(TOOLS)

config.mk:
	@echo 'Run ./configure first; ./configure --install-deps also installs what it needs.' >&2
	@exit 1

sim-sample: $(BUILD)/sim-sample
	cp $< $@.new && mv $@.new $@

$(TOOLS):
	ln -sf sim-sample $@

$(BUILD)/sim-sample: $(OBJECTS)
	$(LINK) -o $@ $^ $(LIBS)

# ./configure --static. Position independence leaves the lowest addresses to the simulated program.
# The linker warns of each function that would still load a library, such as getaddrinfo().
ifdef STATIC_LIBS
LIBS += $(STATIC_LIBS)
$(BUILD)/sim-sample: private LINK += -static-pie -Wl,--fatal-warnings
$(BUILD)/os/debug/source-lines.o: ALL_CPPFLAGS += -DSTATIC_BUILD
endif

$(BUILD)/%.o: %.c config.mk
	@mkdir -p $(@D)
	$(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

# For .ci/run, whose sanitizers make GCC very slow over this one file.
$(BUILD)/isa/interp.o: ALL_CFLAGS += $(INTERP_CFLAGS)

# Each preset becomes {"NAME", "its lines"}. The folder's date shows that one was removed.
$(BUILD)/presets.inc: $(sort $(wildcard configs/*.cfg)) configs
	@mkdir -p $(@D)
	@for file in $(filter %.cfg,$^); do echo "{\"$$(basename $$file .cfg)\","; \
	    tr -d '\r' <$$file | sed -e 's/[\\"?]/\\&/g' -e 's/.*/"&\\n"/'; echo '},'; done >$@

$(BUILD)/options/presets.o: $(BUILD)/presets.inc

$(BUILD)/report/html/template.o: $(wildcard report/html/*.html report/html/*.css report/html/*.svg \
    report/html/stepper/*)

clean:
	rm -rf $(BUILD) sim-sample $(TOOLS)

distclean: clean
	rm -f config.mk

-include $(OBJECTS:.o=.d)
include packaging/dependencies.mk
include packaging/packaging.mk
include tests/tests.mk
include tests/fuzz/fuzz.mk
-include bench/bench.mk

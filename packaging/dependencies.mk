# ./configure --install-deps installs only what the build and the demo need. The goals that need
# more install it here. Make brings an included file up to date before anything else and then starts
# again, so every rule sees the new headers and tools, even in a parallel build.

HEAVY_GOALS := $(filter test test-% bench bench-% %workloads fuzz,$(MAKECMDGOALS))
DRY_RUN := $(findstring n,$(firstword -$(MAKEFLAGS)))

ifeq ($(INSTALL_DEPS),yes)
ifneq ($(HEAVY_GOALS),)
ifeq ($(MAKE_RESTARTS)$(DRY_RUN),)
include build/test-deps.mk
endif
endif
endif

.PHONY: always
build/test-deps.mk: export CC := $(CC)
build/test-deps.mk: export CFLAGS := $(CFLAGS)
build/test-deps.mk: export CPPFLAGS := $(CPPFLAGS)
build/test-deps.mk: export LDFLAGS := $(LDFLAGS)
build/test-deps.mk: always
	@./configure --only-test-deps
	@mkdir -p $(@D) && touch $@

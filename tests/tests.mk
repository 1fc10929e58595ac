# The folders of tests/ follow those of the source. In each, NAME_test.c is a cmocka program, and
# test_NAME.py drives the binary as a user does. What they share is in tests/support/.

UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/*/*_test.c))
UNIT_SUPPORT := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/support/*.c))

.PHONY: test test-unit test-programs test-slurm

test: test-unit test-programs

test-unit: $(UNIT_TESTS)
	@set -e; for test in $^; do echo $$test; $$test; done

test-programs: $(BUILD)/sim-sample
	SIM_SAMPLE=$(abspath $<) JIT=$(JIT) $(PYTEST) -q -n auto tests $(PYTEST_FLAGS)

# Apart from `make test`, as it needs Slurm's daemons installed.
test-slurm: $(BUILD)/sim-sample
	SIM_SAMPLE=$(abspath $<) tests/support/loopback.sh $(PYTEST) -q tests/study/slurm_batch.py $(PYTEST_FLAGS)

$(BUILD)/tests/%_test: $(BUILD)/tests/%_test.o $(UNIT_SUPPORT) $(LIBRARY_OBJECTS)
	$(LINK) -o $@ $^ $(LIBS) -lcmocka -lmpfr -lgsl -lgslcblas -lm

-include $(UNIT_TESTS:=.d) $(UNIT_SUPPORT:.o=.d)

/* The functional loop against a reference that steps one instruction at a time. The guest runs
 * random hot loops, writes code, takes signals and makes system calls. */
#include "tests/support/unit.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "isa/execute.h"
#include "sim-fast.h"
#include "util/alloc.h"
#include "util/random.h"

enum {
    BLOCK_COUNTERS_SLOTS = 1 << 15
};

/* What a run reported, in a form that does not depend on where blocks and traces were cut. */
struct account {
    uint64_t count;
    uint64_t path; /* a hash of each instruction's PC, word, data reference and successor */
    addr_t last_pc[BLOCK_COUNTERS_SLOTS];
    uint64_t executed[BLOCK_COUNTERS_SLOTS];
};

struct fixture {
    char program[sizeof P_tmpdir "/streams-XXXXXX"];
    char *argv[5];
    struct options *options;
    struct account account;
    uint32_t *registers; /* a hash of the hart as each count is reached */
};

static struct process *start(struct fixture *fixture)
{
    int null = open("/dev/null", O_RDWR);
    struct launch launch = {.argv = fixture->argv, .stdio = {null, null, null}, .seed = 1};
    struct process *process = process_create(fixture->options, &launch);
    close(null);
    return process;
}

static uint32_t hash_hart(const struct process *process)
{
    if (!process_running(process))
        return 0;
    const struct hart *hart = process_hart(process);
    uint64_t hash = hart->pc << 8 | hart->frm << 5 | hart->fflags;
    for (unsigned reg = 0; reg < REG_SINK; reg++)
        hash += (hart->reg[reg] ^ hart->reg[reg] >> 32) * (2 * reg + 3);
    return (uint32_t)mix64(hash);
}

static void record_step(struct account *account, addr_t pc, uint32_t word, uint64_t ref,
                        addr_t next_pc)
{
    account->path = mix64(mix64(account->path + pc + ((uint64_t)word << 32)) + ref) + next_pc;
    account->count++;
}

static uint64_t *counter(void *self, addr_t last_pc)
{
    struct account *account = self;
    size_t i = mix64(last_pc) % BLOCK_COUNTERS_SLOTS;
    while (account->last_pc[i] != 0 && account->last_pc[i] != last_pc)
        i = (i + 1) % BLOCK_COUNTERS_SLOTS;
    account->last_pc[i] = last_pc;
    return &account->executed[i];
}

static bool touches_memory(const struct insn *insn)
{
    return insn->flags & INSN_MEMORY;
}

static void consume(void *self, const struct trace *trace)
{
    size_t refs = 0;
    for (size_t b = 0; b < trace->block_count; b++) {
        const struct block *block = trace->block[b];
        addr_t after = b + 1 < trace->block_count ? trace->block[b + 1]->pc : trace->next_pc;
        addr_t pc = block->pc;
        size_t refs_before = refs;
        for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++) {
            record_step(self, pc, insn->word, touches_memory(insn) ? trace->ref[refs++] : 0,
                        pc == block->last_pc ? after : pc + insn->length);
            pc += insn->length;
        }
        assert_true(pc == block->pc + block->bytes && refs == refs_before + block->refs);
    }
    assert_int_equal(refs, trace->ref_count);
}

static void step(struct fixture *fixture, struct process *process, struct blocks *blocks)
{
    struct hart *hart = process_hart(process);
    addr_t pc = hart->pc;
    blocks_sync(blocks);
    const struct block *block = blocks_find(blocks, pc);
    const struct insn *insn = block->insn;
    uint64_t ref = insn_address(insn, hart) << 1 | ((insn->flags & INSN_STORE) != 0);
    uint64_t before = process->icount;

    enum trap trap = insn_execute(insn, hart, process->memory);
    addr_t next_pc = trap == TRAP_NONE ? hart->pc : pc + insn->length;
    process->icount += trap == TRAP_NONE;
    if (trap != TRAP_NONE || process->icount == process->deadline)
        process_service(process, trap);
    if (process->icount == before)
        return;
    *APPEND(fixture->registers, before) = hash_hart(process);
    record_step(&fixture->account, pc, insn->word, touches_memory(insn) ? ref : 0, next_pc);
    ++*counter(&fixture->account, block->last_pc);
}

static int run_reference(void **state)
{
    struct fixture *fixture = xcalloc(1, sizeof *fixture);
    *state = fixture;
    *fixture = (struct fixture){.program = P_tmpdir "/streams-XXXXXX",
                                .argv = {fixture->program, "0", "40", "all"},
                                .options = options_create()};
    process_declare_options(fixture->options);
    close(mkstemp(fixture->program));
    char *command = xprintf("riscv64-linux-gnu-gcc -O1 -static -I. tests/guests/isa/streams.c "
                            "isa/decode.c isa/vector/operands.c -o %s",
                            fixture->program);
    assert_int_equal(system(command), 0);
    free(command);

    struct process *process = start(fixture);
    struct blocks *blocks = blocks_create(process->memory);
    while (process_running(process))
        step(fixture, process, blocks);
    assert_int_equal(process->exit_status, 0);
    blocks_destroy(blocks);
    process_destroy(process);
    return 0;
}

static int clean_up(void **state)
{
    struct fixture *fixture = *state;
    unlink(fixture->program);
    options_destroy(fixture->options);
    free(fixture->registers);
    free(fixture);
    return 0;
}

static void expect_account(struct account *got, const struct account *want, bool traced,
                           bool counts_blocks)
{
    if (traced) {
        assert_int_equal(got->count, want->count);
        assert_int_equal(got->path, want->path);
    }
    uint64_t total = 0;
    for (size_t i = 0; i < BLOCK_COUNTERS_SLOTS; i++) {
        total += got->executed[i];
        if (counts_blocks && want->executed[i] != 0)
            assert_int_equal(*counter(got, want->last_pc[i]), want->executed[i]);
    }
    assert_int_equal(total, counts_blocks ? want->count : 0);
}

/* Runs the guest in pieces of 0 to `longest` instructions. */
static void run_in_pieces(struct fixture *fixture, enum engine engine, uint64_t longest,
                          bool traced, bool counts_blocks)
{
    struct account *account = xcalloc(1, sizeof *account);
    struct trace_sink sink = {consume, account};
    struct process *process = start(fixture);
    struct fast *fast = fast_create(process, engine);
    if (counts_blocks)
        fast_set_block_counters(fast, &(struct block_counters){counter, account});

    struct random random = random_stream(longest, "pieces");
    for (uint64_t done = 0; process_running(process);) {
        uint64_t piece = random_below(&random, longest + 1);
        uint64_t expected = min_u64(piece, fixture->account.count - done);
        assert_int_equal(fast_run(fast, piece, traced ? &sink : NULL), expected);
        done += expected;
        assert_int_equal(process->icount, done);
        assert_int_equal(account->count, traced ? done : 0);
        if (piece != 0)
            assert_int_equal(hash_hart(process), fixture->registers[done - 1]);
    }
    assert_int_equal(fast_run(fast, UINT64_MAX, NULL), 0);
    expect_account(account, &fixture->account, traced, counts_blocks);
    fast_destroy(fast);
    process_destroy(process);
    free(account);
}

static void a_run_can_stop_at_every_count(void **state)
{
    run_in_pieces(*state, ENGINE_JIT, 1, true, true);
}

static void run_every_way(struct fixture *fixture, enum engine engine)
{
    static const uint64_t longest[] = {300, 20000, UINT64_MAX - 1};
    for (size_t i = 0; i < COUNT_OF(longest); i++)
        for (unsigned reports = 0; reports < 4; reports++)
            run_in_pieces(fixture, engine, longest[i], reports & 1, reports & 2);
}

static void the_interpreter_is_exact_wherever_it_pauses(void **state)
{
    run_every_way(*state, ENGINE_INTERP);
}

static void the_translator_is_exact_wherever_it_pauses(void **state)
{
    run_every_way(*state, ENGINE_JIT);
}

static void a_replaced_block_counters_is_left_alone(void **state)
{
    struct process *process = start(*state);
    struct fast *fast = fast_create(process, ENGINE_JIT);
    while (process_running(process)) {
        struct account *account = xcalloc(1, sizeof *account);
        fast_set_block_counters(fast, &(struct block_counters){counter, account});
        uint64_t count = fast_run(fast, 30011, NULL);
        fast_set_block_counters(fast, NULL);
        fast_run(fast, 30011, NULL);
        for (size_t i = 0; i < BLOCK_COUNTERS_SLOTS; i++)
            count -= account->executed[i];
        assert_int_equal(count, 0);
        free(account);
    }
    fast_destroy(fast);
    process_destroy(process);
}

/* A block that was nearly hot may become so in the next pass, but the loops are there already. */
static void a_later_pass_takes_over_the_engines(void **state)
{
    struct fixture *fixture = *state;
    struct fast *fast = NULL;
    uint64_t translated[2];
    for (size_t pass = 0; pass < COUNT_OF(translated); pass++) {
        struct account *account = xcalloc(1, sizeof *account);
        struct process *process = start(fixture);
        fast = fast_create_after(fast, process, ENGINE_JIT);
        assert_int_equal(fast_translated_insns(fast), pass ? translated[0] : 0);
        fast_set_block_counters(fast, &(struct block_counters){counter, account});
        fast_run(fast, UINT64_MAX, &(struct trace_sink){consume, account});
        expect_account(account, &fixture->account, true, true);
        translated[pass] = fast_translated_insns(fast);
        process_destroy(process);
        free(account);
    }
    assert_true(translated[1] - translated[0] <= translated[0] / 2);
    fast_destroy(fast);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_run_can_stop_at_every_count),
        cmocka_unit_test(the_interpreter_is_exact_wherever_it_pauses),
        cmocka_unit_test(the_translator_is_exact_wherever_it_pauses),
        cmocka_unit_test(a_replaced_block_counters_is_left_alone),
        cmocka_unit_test(a_later_pass_takes_over_the_engines),
    };
    return cmocka_run_group_tests(tests, run_reference, clean_up);
}

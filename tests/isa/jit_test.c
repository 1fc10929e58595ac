/* The translator against the interpreter, on programs aimed at one mechanism each. */
#include "tests/support/jit_pair.h"

#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    A0 = REG_A0,
    A1,
    A2,
    T3 = 28,
};

static struct pair load_words(uint64_t seed, const uint32_t *word, size_t bytes)
{
    struct pair pair = pair_create(seed, (struct jit_tuning){4, 1});
    load_code(pair, word, bytes);
    return pair;
}

TEST(every_budget_is_met_exactly)
{
    const uint32_t code[] = {
        i_type(OP_ADDIW, A0, A0, 3),
        i_type(OP_ANDI, A1, A0, 4),
        b_type(OP_BEQ, A1, 0, 12),
        s_type(OP_SD, REG_SP, A0, 8),
        jal(REG_RA, 8),
        jal(REG_ZERO, -20),
        r_type(OP_ADD, T3, T3, A0),
        i_type(OP_JALR, 0, REG_RA, 0),
    };
    struct pair pair = load_words(0, code, sizeof code);
    for (unsigned budget = 1; budget < 400; budget++)
        for (unsigned report = 0; report <= (TRACE | BLOCK_COUNTERS); report++)
            assert_int_equal(run_both(pair, budget, report), TRAP_NONE);
    check_mostly_translated(pair);
}

TEST(calls_that_never_return_do_not_overflow)
{
    const uint32_t code[] = {jal(REG_RA, 0)};
    struct pair pair = load_words(0, code, sizeof code);
    assert_int_equal(run_both(pair, 3000000, 0), TRAP_NONE);
    check_mostly_translated(pair);
}

TEST(returns_without_calls_do_not_underflow)
{
    const uint32_t code[] = {i_type(OP_JALR, 0, REG_RA, 0)};
    struct pair pair = load_words(0, code, sizeof code);
    set_both(pair, REG_RA, pair.tested->code);
    assert_int_equal(run_both(pair, 1000000, 0), TRAP_NONE);
    check_mostly_translated(pair);
}

/* The store is translated while its address is good, and then aimed at the test's own variable. */
TEST(no_address_reaches_the_simulator)
{
    const uint32_t code[] = {i_type(OP_ADDIW, A1, A1, -1), s_type(OP_SD, A0, A1, 0),
                             i_type(OP_ADDIW, A1, A1, -1), jal(REG_ZERO, -12)};
    for (uint64_t seed = 0; seed < 4; seed++) {
        struct pair pair = load_words(seed, code, sizeof code);
        volatile uint64_t canary = 1;
        const uint64_t wild[] = {(uintptr_t)&canary - pair.tested->memory->base,
                                 0,
                                 UINT64_MAX,
                                 MEMORY_SIZE - 4,
                                 MEMORY_SIZE,
                                 MEMORY_SIZE + DATA,
                                 ((uint64_t)1 << 63) + DATA,
                                 DATA + DATA_BYTES - 4};
        for (unsigned i = 0; i < COUNT_OF(wild); i++) {
            set_both(pair, A0, DATA);
            assert_int_equal(run_both(pair, 1000, TRACE), TRAP_NONE);
            set_both(pair, A0, wild[i]);
            jump_both(pair, pair.tested->code);
            assert_int_equal(run_both(pair, 1000, TRACE), TRAP_STORE);
            assert_int_equal(pair.tested->hart.fault_address, pair.reference->hart.fault_address);
        }
        assert_int_equal(canary, 1);
        check_mostly_translated(pair);
    }
}

/* The address is checked on one path only, or after the check it is overwritten. */
TEST(a_check_is_trusted_only_where_it_holds)
{
    const uint32_t load = i_type(OP_LD, A2, A0, 0), load_by_sp = i_type(OP_LD, A2, REG_SP, 0);
    const uint32_t change = r_type(OP_XOR, A0, A0, A1), nop = i_type(OP_ADDI, 0, 0, 0);
    const uint32_t next = jal(REG_ZERO, 4), again = jal(REG_ZERO, -20);
    const uint32_t code[][6] = {
        {load, b_type(OP_BEQ, T3, 0, 12), change, next, load, again},
        {load, change, load, nop, nop, again},
        {r_type(OP_XOR, REG_SP, A0, A1), load_by_sp, nop, nop, nop, again},
        {r_type(OP_XOR, REG_SP, A0, A1), jal(REG_RA, 4), load_by_sp, nop, nop, again},
    };
    const uint64_t secret = 42;
    for (unsigned i = 0; i < COUNT_OF(code); i++) {
        struct pair pair = load_words(i, code[i], sizeof code[i]);
        set_both(pair, A0, DATA);
        for (unsigned round = 0; round < 200; round++) {
            set_both(pair, T3, round % 2);
            jump_both(pair, pair.tested->code);
            assert_int_equal(run_both(pair, round < 10 ? 4 + 2 * (round % 2) : 100, 0), TRAP_NONE);
        }
        set_both(pair, A1, DATA ^ ((uintptr_t)&secret - pair.tested->memory->base));
        jump_both(pair, pair.tested->code);
        assert_int_equal(run_both(pair, 100, 0), TRAP_LOAD);
        check_mostly_translated(pair);
    }
}

/* The first loop grows hot and takes the other two into its region. They hold t3 in the same host
 * register, and the last has no reason of its own to write it back. */
TEST(a_result_survives_the_next_loop)
{
    const uint32_t code[] = {
        i_type(OP_ADDI, A0, A0, -1), b_type(OP_BNE, A0, 0, -4), i_type(OP_ADDI, T3, T3, 1),
        i_type(OP_ADDI, A1, A1, -1), b_type(OP_BNE, A1, 0, -8), r_type(OP_ADD, A0, A0, T3),
        i_type(OP_ADDI, A2, A2, -1), b_type(OP_BNE, A2, 0, -8), encode(OP_ECALL, 0),
    };
    struct pair pair = pair_create(0, (struct jit_tuning){100, 1});
    load_code(pair, code, sizeof code);
    for (unsigned round = 0; round < 10; round++) {
        for (unsigned reg = A0; reg <= A2; reg++)
            set_both(pair, reg, 60);
        jump_both(pair, pair.tested->code);
        assert_int_equal(run_both(pair, 1000, 0), TRAP_ECALL);
    }
    assert_int_equal(pair.tested->hart.reg[T3], 10 * 60);
    check_mostly_translated(pair);
}

/* sp is trusted once checked, and here it wanders further than the guard is wide. */
TEST(small_steps_cannot_carry_an_address_out_of_range)
{
    const uint32_t code[] = {i_type(OP_ADDI, REG_SP, REG_SP, -2048), i_type(OP_ADDI, A0, A0, -1),
                             b_type(OP_BNE, A0, 0, -8), i_type(OP_LD, A1, REG_SP, 0),
                             jal(REG_ZERO, -16)};
    struct pair pair = load_words(1, code, sizeof code);
    for (unsigned i = 0; i < 20; i++) {
        set_both(pair, REG_SP, DATA + DATA_BYTES);
        set_both(pair, A0, 2);
        assert_int_equal(run_both(pair, 8, 0), TRAP_NONE);
    }
    /* Just below the guard, if the host allows, is a page that the load could read. */
    uint8_t *wanted = memory_host(pair.tested->memory, -MEMORY_GUARD - GUEST_PAGE_SIZE);
    void *page = mmap(wanted, GUEST_PAGE_SIZE, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    set_both(pair, REG_SP, 0);
    set_both(pair, A0, MEMORY_GUARD / 2048 + 1);
    assert_int_equal(run_both(pair, UINT32_MAX, 0), TRAP_LOAD);
    munmap(page, GUEST_PAGE_SIZE);
    pair_destroy(pair);
}

/* Straight code with 16 temporaries, where each load comes between the two halves of a rotation and
 * the OR that joins them. The pointer is moved so that each load in turn is the first to fault. */
TEST(a_fault_in_crowded_code_finds_every_register_right)
{
    enum {
        LOADS = 40,
        STEP = 7
    };
    uint32_t code[LOADS * STEP + 1], *at = code;
    for (unsigned i = 0; i < LOADS; i++) {
        unsigned loaded = 16 + i * 7 % 16, left = 16 + (i * 7 + 3) % 16,
                 right = 16 + (i * 7 + 9) % 16, next = 16 + (i * 7 + 12) % 16;
        *at++ = i_type(OP_SLLIW, left, A0, 25);
        *at++ = i_type(OP_SRLIW, right, A0, 7);
        *at++ = i_type(OP_LD, loaded, A1, 8 * i);
        *at++ = i_type(OP_ADDI, next, loaded, i + 1);
        *at++ = r_type(OP_OR, left, left, right);
        *at++ = r_type(OP_XOR, right, left, next);
        *at++ = r_type(OP_ADDW, A0, A0, right);
    }
    *at = jal(REG_ZERO, -4 * LOADS * STEP);
    struct pair pair = load_words(0, code, sizeof code);
    for (unsigned i = 0; i < LOADS; i++) {
        jump_both(pair, LOW_CODE);
        set_both(pair, A1, DATA);
        assert_int_equal(run_both(pair, 10 * COUNT_OF(code), 0), TRAP_NONE);
        set_both(pair, A1, DATA + DATA_BYTES + GUEST_PAGE_SIZE - 8 * i);
        assert_int_equal(run_both(pair, 10 * COUNT_OF(code), 0), TRAP_LOAD);
        assert_int_equal(pair.tested->hart.pc, LOW_CODE + 4 * (i * STEP + 2));
    }
    check_mostly_translated(pair);
}

TEST(changed_code_is_translated_again)
{
    struct pair pair = pair_create(0, (struct jit_tuning){4, 1});
    for (unsigned step = 1; step <= 3; step++) {
        const uint32_t code[] = {i_type(OP_ADDI, A0, A0, step), jal(REG_ZERO, -4)};
        load_code(pair, code, sizeof code);
        run_both(pair, 2000, 0);
    }
    assert_int_equal(pair.tested->hart.reg[A0], 1000 * (1 + 2 + 3));
    check_mostly_translated(pair);
}

/* A loop of two instructions calls a function of two, whose first is rewritten each round. */
TEST(rewritten_code_alone_is_translated_again)
{
    const uint32_t code[] = {jal(REG_RA, 8), jal(REG_ZERO, -4), 0, i_type(OP_JALR, 0, REG_RA, 0)};
    const unsigned rounds = 50, trips = 100;
    struct pair pair = load_words(0, code, sizeof code);
    uint64_t before = 0;
    for (unsigned round = 1; round <= rounds; round++) {
        patch_code(pair, 8, &(uint32_t){i_type(OP_ADDI, A0, A0, round)}, sizeof(uint32_t));
        run_both(pair, 4 * trips, 0);
        uint64_t translated = jit_counts(pair.tested->jit).translated_insns;
        assert_int_equal(translated - before, round == 1 ? 4 : 2);
        before = translated;
    }
    assert_int_equal(pair.tested->hart.reg[A0], trips * rounds * (rounds + 1) / 2);
    assert_int_equal(jit_counts(pair.tested->jit).flushes, 0);
    check_mostly_translated(pair);
}

/* Gives the tested guest a new, empty address space, as a later pass does. */
static void replace_memory(struct guest *guest)
{
    memory_destroy(guest->memory);
    interp_destroy(guest->interp);
    guest->memory = memory_create();
    assert_true(memory_map(guest->memory, DATA, DATA_BYTES, PAGE_READ | PAGE_WRITE));
    guest->interp = interp_create(guest->memory, guest->blocks);
    blocks_set_memory(guest->blocks, guest->memory);
    if (guest->jit)
        jit_set_memory(guest->jit, guest->memory);
}

/* A loop of two instructions calls a function of two on the next page. The second pass has the
 * same code, the third another function, and in the fourth that page is not executable. */
TEST(a_later_pass_keeps_the_translations_that_still_hold)
{
    uint32_t code[GUEST_PAGE_SIZE / 4 + 2] = {jal(REG_RA, GUEST_PAGE_SIZE), jal(REG_ZERO, -4)};
    uint32_t *function = &code[GUEST_PAGE_SIZE / 4];
    const unsigned step[] = {1, 1, 5}, translated[] = {4, 4, 6}, trips = 100;
    function[1] = i_type(OP_JALR, 0, REG_RA, 0);
    struct pair pair = pair_create(0, (struct jit_tuning){4, 1});
    for (unsigned pass = 0; pass < COUNT_OF(step); pass++) {
        replace_memory(pair.tested);
        assert_int_equal(run(pair.tested, 1, 0).trap, TRAP_FETCH);
        function[0] = i_type(OP_ADDI, A0, A0, step[pass]);
        load_code(pair, code, sizeof code);
        run_both(pair, 4 * trips, 0);
        assert_int_equal(jit_counts(pair.tested->jit).translated_insns, translated[pass]);
    }
    assert_int_equal(pair.tested->hart.reg[A0], trips * (1 + 1 + 5));

    replace_memory(pair.tested);
    load_code(pair, code, sizeof code);
    assert_true(memory_protect(pair.tested->memory, LOW_CODE + GUEST_PAGE_SIZE, GUEST_PAGE_SIZE,
                               PAGE_READ));
    blocks_sync(pair.tested->blocks);
    struct executed fault = run(pair.tested, 4 * trips, 0);
    assert_int_equal(fault.trap, TRAP_FETCH);
    assert_int_equal(fault.count, 1);
    check_mostly_translated(pair);
}

static bool picks_second_word(void *self, addr_t pc, uint32_t word)
{
    (void)self, (void)word;
    return pc == LOW_CODE + 4;
}

TEST(a_suspended_block_comes_back_only_under_a_watch_that_ends_it_alike)
{
    const uint32_t code[] = {i_type(OP_ADDI, A0, A0, 1), i_type(OP_ADDI, A0, A0, 1),
                             jal(REG_ZERO, -8)};
    struct pair pair = load_words(0, code, sizeof code);
    struct blocks *blocks = pair.tested->blocks;
    const struct block *earlier = NULL;
    for (unsigned round = 0; round < 6; round++) {
        bool watches = round / 2 == 1;
        blocks_set_memory(blocks, pair.tested->memory);
        blocks_set_watch(blocks, (struct watch){watches ? picks_second_word : NULL, NULL});
        const struct block *block = blocks_find(blocks, LOW_CODE);
        assert_int_equal(block->count, watches ? 1 : 3);
        assert_int_equal(blocks_find(blocks, LOW_CODE + 4)->watched, watches);
        assert_int_equal(block == earlier, round % 2);
        earlier = block;
    }
    pair_destroy(pair);
}

TEST(translations_outlast_their_block_counters)
{
    const uint32_t code[] = {i_type(OP_ADDI, A0, A0, 1), jal(REG_ZERO, -4)};
    struct pair pair = load_words(0, code, sizeof code);
    for (unsigned round = 0; round < 6; round++) {
        jit_forget_block_counters(pair.tested->jit);
        run_both(pair, 1000, round % 2 ? 0 : BLOCK_COUNTERS);
    }
    assert_int_equal(pair.tested->counter[2], 3 * 1000);
    assert_int_equal(jit_counts(pair.tested->jit).translated_insns, 2);
    check_mostly_translated(pair);
}

enum {
    RING_INSNS = CODE_BYTES / 4
};

/* All the code is one loop, of blocks that each add, load, and branch to the next. */
static void write_ring(uint32_t *code, unsigned addend)
{
    for (unsigned i = 0; i < RING_INSNS; i++)
        code[i] = i % 4 == 0   ? i_type(OP_ADDI, A0, A0, addend)
                  : i % 4 == 3 ? b_type(OP_BEQ, A0, 0, 4)
                               : i_type(OP_LD, A1, REG_SP, 0);
    code[RING_INSNS - 1] = jal(REG_ZERO, 4 - CODE_BYTES);
}

static struct pair load_ring(struct jit_tuning tuning)
{
    uint32_t code[RING_INSNS];
    write_ring(code, 1);
    struct pair pair = pair_create(0, tuning);
    load_code(pair, code, sizeof code);
    return pair;
}

TEST(cold_code_costs_the_translator_nothing)
{
    struct pair pair = load_ring((struct jit_tuning){32, 1});
    run_both(pair, 20 * RING_INSNS, 0);
    assert_int_equal(jit_counts(pair.tested->jit).block_records, 0);
    run_both(pair, 200 * RING_INSNS, 0);
    assert_int_equal(jit_counts(pair.tested->jit).translated_insns, RING_INSNS);
    check_mostly_translated(pair);
}

/* The first 2^17 / 512 = 256 records are made after 27 runs, and the next only after 54. */
TEST(much_hot_code_must_run_more_often)
{
    struct pair pair = load_ring((struct jit_tuning){32, 512});
    run_both(pair, 30 * RING_INSNS, 0);
    assert_int_equal(jit_counts(pair.tested->jit).block_records, 256);
    pair_destroy(pair);
}

/* A version of the ring takes 12 to 100 KB of host code, so 4 MB lies between 40 and 350 of them.
 */
TEST(straight_code_is_prefetched_once_there_is_much)
{
    struct pair pair = load_ring((struct jit_tuning){2, 1});
    uint32_t code[RING_INSNS];
    blocks_allow_many(pair.tested->blocks);
    for (unsigned version = 1; version <= 350; version++) {
        write_ring(code, version);
        patch_code(pair, 0, code, sizeof code);
        run_both(pair, 6 * RING_INSNS, 0);
        if (version == 40)
            assert_int_equal(jit_counts(pair.tested->jit).code_prefetches, 0);
    }
    assert_true(jit_counts(pair.tested->jit).code_prefetches > 0);
    check_mostly_translated(pair);
}

/* The code cache has 1,000 exits, and the ring's loads alone need 2,048. Before each flush, 8
 * thresholds of instructions are interpreted for each that it loses. */
TEST(code_that_does_not_fit_is_seldom_translated_again)
{
    const uint64_t threshold = 4, passes = 300;
    struct pair pair = load_ring((struct jit_tuning){threshold, 400});
    run_both(pair, passes * RING_INSNS, 0);
    struct jit_counts counts = jit_counts(pair.tested->jit);
    uint64_t interpreted = pair.tested->executed - pair.tested->translated;
    assert_true(counts.flushes > 0);
    assert_in_range(counts.translated_insns, 1, RING_INSNS + interpreted / (8 * threshold));
    assert_true(pair.tested->translated > pair.tested->executed / 4);
    pair_destroy(pair);
}

static int child_status(pid_t child)
{
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

TEST(a_forked_child_has_its_own_translations)
{
    const uint32_t code[] = {i_type(OP_ADDI, A0, A0, 1), jal(REG_ZERO, -4)};
    const uint32_t other[] = {i_type(OP_ADDI, A0, A0, 2), jal(REG_ZERO, -4)};
    struct pair pair = load_words(0, code, sizeof code);
    run_both(pair, 2000, 0);
    pid_t child = fork();
    if (child == 0) {
        run(pair.tested, 2000, 0);
        load_code(pair, other, sizeof other);
        run(pair.tested, 2000, 0);
        _exit(pair.tested->hart.reg[A0] != 4000);
    }
    assert_int_equal(child_status(child), 0);
    run_both(pair, 2000, 0);
    check_mostly_translated(pair);
}

static void exit_with_signal(int number)
{
    _exit(number);
}

TEST(other_faults_go_to_the_earlier_handler)
{
    pair_destroy(pair_create(0, (struct jit_tuning){1, 1}));
    pid_t child = fork();
    if (child == 0) {
        signal(SIGSEGV, exit_with_signal);
        struct pair pair = pair_create(0, (struct jit_tuning){1, 1});
        pair_destroy(pair_create(0, (struct jit_tuning){1, 1}));
        *(volatile uint8_t *)memory_host(pair.tested->memory, DATA + DATA_BYTES) = 1;
        _exit(0);
    }
    assert_int_equal(child_status(child), SIGSEGV);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_budget_is_met_exactly),
        cmocka_unit_test(calls_that_never_return_do_not_overflow),
        cmocka_unit_test(returns_without_calls_do_not_underflow),
        cmocka_unit_test(no_address_reaches_the_simulator),
        cmocka_unit_test(a_check_is_trusted_only_where_it_holds),
        cmocka_unit_test(a_result_survives_the_next_loop),
        cmocka_unit_test(small_steps_cannot_carry_an_address_out_of_range),
        cmocka_unit_test(a_fault_in_crowded_code_finds_every_register_right),
        cmocka_unit_test(changed_code_is_translated_again),
        cmocka_unit_test(rewritten_code_alone_is_translated_again),
        cmocka_unit_test(a_later_pass_keeps_the_translations_that_still_hold),
        cmocka_unit_test(a_suspended_block_comes_back_only_under_a_watch_that_ends_it_alike),
        cmocka_unit_test(translations_outlast_their_block_counters),
        cmocka_unit_test(cold_code_costs_the_translator_nothing),
        cmocka_unit_test(much_hot_code_must_run_more_often),
        cmocka_unit_test(straight_code_is_prefetched_once_there_is_much),
        cmocka_unit_test(code_that_does_not_fit_is_seldom_translated_again),
        cmocka_unit_test(a_forked_child_has_its_own_translations),
        cmocka_unit_test(other_faults_go_to_the_earlier_handler),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

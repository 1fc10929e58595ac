#include "sram.h"

#include <stdlib.h>

#include "tests/support/unit.h"

static struct sram *bytes(struct srams *srams, uint64_t entries)
{
    return sram_create(srams, "t", "t", (struct sram_shape){entries, .bytes = 1, .bits = 8});
}

TEST(only_the_first_write_after_a_reset_is_cold)
{
    struct srams *srams = srams_create();
    struct stats *stats = stats_create();
    struct sram *t = bytes(srams, 4);
    srams_register_stats(srams, stats);

    sram_write(t, 0);
    assert_int_equal(sram_cold_accesses(t), 0);

    srams_reset_warm(srams);
    sram_read(t, 0);
    sram_write(t, 0);
    sram_write(t, 4);
    srams->mistaken = true;
    sram_write(t, 1);
    sram_write(t, 2);
    assert_int_equal(t->cold_hits, 1);
    assert_int_equal(t->cold_misses, 2);
    assert_int_equal(stats_now(stats, "t.cold_accesses"), 3);
    assert_int_equal(stats_now(stats, "t.warm_accesses"), 2);
    assert_true(stats_find(stats, "t.warm_accesses")->extra);
    assert_ptr_equal(stats->counter[stats_index(stats, &t->reads)], &t->reads);
    stats_destroy(stats);
    srams_destroy(srams);
}

TEST(any_size_is_indexed_modulo_its_entries)
{
    struct srams *srams = srams_create();
    assert_int_equal(sram_index(bytes(srams, 1), 77), 0);
    assert_int_equal(sram_index(bytes(srams, 8), 77), 5);
    assert_int_equal(sram_index(bytes(srams, 10), 77), 7);
    srams_destroy(srams);
}

TEST(old_stamps_stay_cold_when_the_epoch_wraps)
{
    struct srams *srams = srams_create();
    struct sram *t = bytes(srams, 2);
    srams_reset_warm(srams);
    sram_write(t, 0);
    t->epoch = UINT32_MAX;
    for (int i = 0; i < 2; i++) {
        srams_reset_warm(srams);
        assert_false(sram_is_warm(t, 0));
        assert_false(sram_is_warm(t, 1));
    }
    srams_destroy(srams);
}

TEST(reset_and_restore_cover_tables_registers_and_warm_bits)
{
    struct srams *srams = srams_create();
    struct sram *t = bytes(srams, 2);
    uint8_t *entry = t->data;
    uint32_t history = 5;
    srams_keep(srams, &history, sizeof history);
    entry[1] = 9;
    srams_power_on(srams);

    srams_reset_warm(srams);
    *(uint8_t *)sram_write(t, 0) = 3;
    history = 6;
    srams_power_on(srams); /* must not take these for the power-on state */
    void *image = malloc(srams_image_size(srams));
    srams_save(srams, image);

    srams_reset(srams);
    assert_true(entry[0] == 0 && entry[1] == 9 && history == 5 && sram_is_warm(t, 1));
    srams_restore(srams, image);
    assert_true(entry[0] == 3 && history == 6 && sram_is_warm(t, 0) && !sram_is_warm(t, 1));
    free(image);
    srams_destroy(srams);
}

TEST(a_copy_has_the_warm_bits_of_its_source_whatever_its_own_were)
{
    struct srams *from = srams_create(), *to = srams_create();
    struct sram *source = bytes(from, 2), *copy = bytes(to, 2);
    srams_reset_warm(from);
    sram_write(source, 0);
    sram_write(source, 1);
    srams_copy(to, from); /* both are wholly warm, in different epochs */
    assert_true(sram_is_warm(copy, 0) && sram_is_warm(copy, 1));

    srams_reset_warm(from);
    srams_reset_warm(to);
    sram_write(copy, 0);
    sram_write(copy, 1);
    sram_write(source, 1);
    srams_copy(to, from);
    assert_true(!sram_is_warm(copy, 0) && sram_is_warm(copy, 1));
    sram_write(source, 0);
    srams_copy(to, from);
    assert_true(sram_is_warm(copy, 0));

    *(uint8_t *)sram_write(source, 1) = 7;
    srams_copy(to, from);
    assert_int_equal(*(const uint8_t *)sram_read(copy, 1), 7);
    srams_destroy(from);
    srams_destroy(to);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_first_write_after_a_reset_is_cold),
        cmocka_unit_test(any_size_is_indexed_modulo_its_entries),
        cmocka_unit_test(old_stamps_stay_cold_when_the_epoch_wraps),
        cmocka_unit_test(reset_and_restore_cover_tables_registers_and_warm_bits),
        cmocka_unit_test(a_copy_has_the_warm_bits_of_its_source_whatever_its_own_were),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

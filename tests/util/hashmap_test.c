/* The hash table against a plain array. */
#include "tests/support/unit.h"

#include <stdlib.h>

#include "util/hashmap.h"

enum {
    KEYS = 3000,
    KEY_SHIFT = 37, /* so that the keys differ in their high bytes alone */
};

static void expect_contents(const struct hashmap *map, const uint64_t *value, const bool *present)
{
    struct key_value *sorted = hashmap_sorted(map);
    size_t count = 0;
    for (uint64_t i = 0; i < KEYS; i++) {
        const uint64_t *found = hashmap_find(map, i << KEY_SHIFT);
        assert_int_equal(found != NULL, present[i]);
        if (!found)
            continue;
        assert_int_equal(*found, value[i]);
        assert_int_equal(sorted[count].key, i << KEY_SHIFT);
        assert_int_equal(sorted[count++].value, value[i]);
    }
    assert_int_equal(map->count, count);
    free(sorted);
}

static void it_holds_what_an_array_holds(void **state)
{
    (void)state;
    uint64_t value[KEYS] = {0};
    bool present[KEYS] = {true};
    struct hashmap map = {0}, copy = {0};
    struct random random = random_stream(1, "hashmap");
    assert_null(hashmap_find(&map, 0));
    hashmap_at(&map, 0); /* zero is a key and a value like any other */
    for (unsigned step = 0; step < KEYS; step++) {
        uint64_t i = 1 + random_below(&random, KEYS - 1), amount = random_below(&random, 3);
        *hashmap_at(&map, i << KEY_SHIFT) += amount;
        value[i] += amount;
        present[i] = true;
    }
    expect_contents(&map, value, present);

    *hashmap_at(&copy, 1) = 1;
    hashmap_copy(&copy, &map);
    hashmap_clear(&map);
    expect_contents(&copy, value, present);
    expect_contents(&map, value, (bool[KEYS]){0});
    assert_int_equal(*hashmap_at(&map, 0), 0);
    hashmap_free(&map);
    hashmap_free(&copy);
}

static void sorting_keeps_equal_keys_in_order(void **state)
{
    (void)state;
    struct key_value entry[] = {{0x100, 2}, {0xff, 0}, {UINT64_MAX, 4}, {0x100, 3}, {0xff, 1}};
    sort_by_key(entry, COUNT_OF(entry));
    for (size_t i = 0; i < COUNT_OF(entry); i++)
        assert_int_equal(entry[i].value, i);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_holds_what_an_array_holds),
        cmocka_unit_test(sorting_keeps_equal_keys_in_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

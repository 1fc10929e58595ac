/* calls flag|steps COUNT: loops that call a small function. In "flag" a second thread waits in one
 * while the first works. Those of "steps" only look like that, as each iteration does work. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define CALLED static __attribute__((noipa))

static atomic_int flag;
static long left;

CALLED int is_ready(void)
{
    return flag;
}

CALLED long one_less(long value)
{
    return value - 1;
}

CALLED int take_one(void)
{
    return --left > 0;
}

CALLED int is_positive(const long *value)
{
    return *value > 0;
}

CALLED void *await_flag(void *unused)
{
    while (!is_ready())
        continue;
    return unused;
}

CALLED void by_result(long count)
{
    while ((count = one_less(count)) > 0)
        continue;
}

CALLED void by_global(long count)
{
    left = count;
    while (take_one())
        continue;
}

CALLED void by_pointer(long count)
{
    while (is_positive(&count))
        count--;
}

CALLED void by_count(long count)
{
    for (long i = 0; i < count; i++)
        if (is_ready())
            left += i;
}

int main(int argc, char **argv)
{
    if (argc != 3)
        return 2;
    long count = atol(argv[2]);
    if (strcmp(argv[1], "flag") == 0) {
        pthread_t waiter;
        pthread_create(&waiter, NULL, await_flag, NULL);
        by_result(count);
        flag = 1;
        return pthread_join(waiter, NULL);
    }
    by_result(count);
    by_global(count);
    by_pointer(count);
    by_count(count);
    return 0;
}

/* Words that the program wrote long before come back to it only through the kernel: by mremap(), by
 * a pipe, and in a child's copy. Each round takes another page, and keeps the sum in a register. */
#define _GNU_SOURCE
#include <stdint.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    ROUNDS = 60,
    PAGE = 4096,
    WORDS = PAGE / sizeof(uint64_t),
};

int main(void)
{
    uint64_t(*page)[WORDS] =
        mmap(0, 4 * ROUNDS * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    uint64_t sum = 0, word;
    int ends[2], status;
    if (pipe(ends) != 0)
        return 1;
    for (int i = 0; i < 3 * ROUNDS; i++)
        page[i][7] = i + 1;
    for (int i = 0; i < ROUNDS; i++) {
        uint64_t *moved =
            mremap(page[i], PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, page[3 * ROUNDS + i]);
        if (write(ends[1], &page[ROUNDS + i][7], sizeof word) != sizeof word ||
            read(ends[0], &word, sizeof word) != sizeof word)
            return 1;
        if (fork() == 0)
            _exit((int)page[2 * ROUNDS + i][7]);
        wait(&status);
        sum += moved[7] + word + WEXITSTATUS(status);
        for (int k = 0; k < 2000; k++)
            __asm__ volatile("" : "+r"(sum));
    }
    return sum != 3 * ROUNDS * (3 * ROUNDS + 1) / 2;
}

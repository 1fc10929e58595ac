/* A chain of two million additions, which takes about a cycle for each. */
int main(void)
{
    long value = 0;
    for (long i = 0; i < 2000000; i++)
        __asm__ volatile("addi %0, %0, 1" : "+r"(value));
    return 0;
}

/* Compares sum_positive() with a plain loop, for every length up to 100. */
#include <stdio.h>

enum {
    N = 100
};

int sum_positive(long n, const int *word);

int main(void)
{
    static int word[N + 1];
    for (int i = 0; i <= N; i++)
        word[i] = i % 3 == 1 ? -i : i + 1;
    for (int n = 1, sum = 0; n <= N; n++) {
        sum += word[n - 1] > 0 ? word[n - 1] : 0;
        int given = sum_positive(n, word);
        if (given != sum) {
            printf("sum_positive gives %d for %d words, and should give %d\n", given, n, sum);
            return 1;
        }
    }
    printf("sum_positive is right\n");
    return 0;
}

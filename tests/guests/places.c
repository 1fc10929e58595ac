/* Prints how many places OMP_PLACES gives, and the CPUs in the first. */
#include <omp.h>
#include <stdio.h>

int main(void)
{
    printf("%d %d\n", omp_get_num_places(), omp_get_place_num_procs(0));
    return 0;
}

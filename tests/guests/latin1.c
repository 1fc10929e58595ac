/* Reads a file whose name is in Latin-1. */
#include <stdio.h>

int main(void)
{
    FILE *file = fopen("caf\xe9", "r");
    return file && putchar(fgetc(file)) != EOF ? 0 : 1;
}

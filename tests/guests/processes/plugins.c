/* plugins LIBRARY FUNCTION COUNT...: a child for each three words loads the library and calls the
 * function. All the libraries come to lie at one address. */
#include <dlfcn.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    for (int i = 1; i + 2 < argc; i += 3) {
        if (fork() != 0)
            continue;
        void (*function)(long) = (void (*)(long))dlsym(dlopen(argv[i], RTLD_NOW), argv[i + 1]);
        function(atol(argv[i + 2]));
        _exit(0);
    }
    while (wait(NULL) > 0)
        continue;
}

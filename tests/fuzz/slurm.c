/* What a batch learns about its Slurm tasks: the commands' answers, its own files, and a log. */
#include "study/batch/slurm.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "tests/fuzz/fuzz.h"

static void save_text(const char *name, const char *text)
{
    save(name, (struct input){(const uint8_t *)text, strlen(text)});
}

/* Scripts that print the file "answer" stand in for the commands, and nothing else is on PATH. */
static void prepare_folder(void)
{
    static const char *const commands[] = {"squeue", "scontrol", "sacct"};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        save_text(commands[i], "#!/bin/sh\nexec /bin/cat answer\n");
        chmod(commands[i], S_IRWXU);
    }
    setenv("PATH", ".", true);
    folder_create("slurm/chains");
}

static void fuzz_slurm(struct input input)
{
    prepare_folder();
    save("answer", take_part(&input));
    save("slurm/arrays.json", take_part(&input));
    save("slurm/ab.json", take_part(&input));
    save("slurm/ab.0.end", take_part(&input));
    save("slurm/ab.0.log", input);
    save_text("slurm/chains/a.json", "[{\"slug\": \"a\"}]");
    static volatile sig_atomic_t interrupted;
    struct job job = {.launch.interrupted = &interrupted};
    struct batch batch = {.job = &job,
                          .folder.path = (char[]){"."},
                          .chains = json_pack("[[{ss}]]", "slug", "a"),
                          .lost = json_object(),
                          .waiting = json_object()};
    struct slurm_queue queue = queue_read(&batch, false);
    queue_mark_waiting(&queue, &batch);
    queue_mark_lost(&queue, &batch);
    queue_free(&queue);
    json_decref(batch.chains);
    json_decref(batch.lost);
    json_decref(batch.waiting);
}
TARGET(slurm, NULL);

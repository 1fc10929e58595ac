#include "os/replay/rerun.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/replay/overlay.h"
#include "os/replay/scratch.h"
#include "util/alloc.h"

/* What was read from one pipe or terminal. */
struct spool {
    dev_t device;
    ino_t number;
    int host;
};

struct originals {
    struct layer *layer;
    struct spool *spool;
    size_t spool_count;
    struct warnings *warnings; /* of the first run */
    off_t input_start;         /* where standard input stood, if it is a file */
};

struct rerun {
    struct originals *originals;
    struct layer *layer; /* null in the first run */
    off_t *position;     /* in each spool */
};

struct originals *originals_create(void)
{
    struct originals *originals = xcalloc(1, sizeof *originals);
    originals->layer = layer_create(NULL);
    return originals;
}

void originals_destroy(struct originals *originals)
{
    if (!originals)
        return;
    layer_destroy(originals->layer);
    for (size_t i = 0; i < originals->spool_count; i++)
        close(originals->spool[i].host);
    free(originals->spool);
    free(originals);
}

struct rerun *rerun_create(struct files *files, const struct launch *launch)
{
    if (!launch->originals)
        return NULL;
    struct rerun *rerun = xcalloc(1, sizeof *rerun);
    rerun->originals = launch->originals;
    if (launch->is_rerun) {
        files->tree.layer = rerun->layer = layer_create(launch->originals->layer);
        rerun->position = xcalloc(launch->originals->spool_count + 1, sizeof *rerun->position);
    } else {
        launch->originals->warnings = launch->warnings;
    }
    return rerun;
}

void rerun_destroy(struct rerun *rerun)
{
    if (!rerun)
        return;
    if (rerun->layer)
        layer_destroy(rerun->layer);
    free(rerun->position);
    free(rerun);
}

struct warnings *rerun_warnings(const struct files *files)
{
    return files->rerun ? files->rerun->originals->warnings : files->warnings;
}

void rerun_will_change(struct files *files, const char *path)
{
    struct rerun *rerun = files->rerun;
    if (rerun)
        layer_copy(rerun->layer ? rerun->layer : rerun->originals->layer, path);
}

/* Input */

/* A descriptor for the same file, with a position of its own. */
static int open_again(int host, int flags, off_t position)
{
    char *link = xprintf("/proc/self/fd/%d", host);
    int again = open(link, flags | O_CLOEXEC);
    free(link);
    if (again < 0 || lseek(again, position, SEEK_SET) < 0)
        fatal("cannot open the program's input again for a second pass: %s; pipe it in instead",
              strerror(errno));
    return again;
}

int rerun_adopt_input(struct files *files, int host)
{
    struct rerun *rerun = files->rerun;
    if (rerun && !rerun->layer)
        rerun->originals->input_start = lseek(host, 0, SEEK_CUR);
    if (!rerun || !rerun->layer)
        return host;
    int again = open_again(host, O_RDONLY, rerun->originals->input_start);
    close(host);
    return again;
}

/* Gives spool_count if there is none yet, and then `key` says what it would be for. */
static size_t find_spool(const struct originals *originals, int host, struct spool *key)
{
    struct stat status = {0};
    fstat(host, &status);
    *key = (struct spool){status.st_dev, status.st_ino, -1};
    size_t i = 0;
    while (i < originals->spool_count &&
           (originals->spool[i].device != key->device || originals->spool[i].number != key->number))
        i++;
    return i;
}

void rerun_keep_input(struct files *files, int host, const void *data, size_t size)
{
    if (!files->rerun || size == 0)
        return;
    struct originals *originals = files->rerun->originals;
    struct spool key;
    size_t i = find_spool(originals, host, &key);
    if (i == originals->spool_count) {
        key.host = scratch_open();
        *APPEND(originals->spool, originals->spool_count) = key;
    }
    scratch_append(originals->spool[i].host, data, size);
}

size_t rerun_read_input(struct files *files, int host, void *data, size_t size)
{
    struct rerun *rerun = files->rerun;
    struct spool key;
    size_t i = find_spool(rerun->originals, host, &key);
    if (i == rerun->originals->spool_count)
        return 0;
    ssize_t count = pread(rerun->originals->spool[i].host, data, size, rerun->position[i]);
    if (count < 0)
        fatal("cannot read back the program's input: %s", strerror(errno));
    rerun->position[i] += count;
    return (size_t)count;
}

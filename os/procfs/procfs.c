/* Finds, lists and opens the nodes of nodes.c by their paths. */
#include "os/procfs/procfs.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "os/procfs/nodes.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

enum {
    FIRST_NODE_NUMBER = 1 << 30, /* far above those given to host files */
    NUMBERS_PER_NODE = 1 << 16,
};

/* The C library reads these if they exist, and they differ from host to host. The guest has none.
 */
static const char *const absent_files[] = {
    "/etc/aliases",  "/etc/ethers",       "/etc/fstab",
    "/etc/gai.conf", "/etc/gshadow",      "/etc/host.conf",
    "/etc/hostid",   "/etc/locale.alias", "/etc/mtab",
    "/etc/netgroup", "/etc/networks",     "/etc/resolv.conf",
    "/etc/shadow",   "/etc/shells",       "/run/utmp",
    "/var/log/wtmp", "/var/run/utmp",     "/usr/share/locale/locale.alias",
    "/run/nscd",     "/var/run/nscd",
};

static const struct procfs_node *node_in_etc(const char *path)
{
    for (size_t i = 0; path_within(path, "/etc") && i < procfs_node_count; i++)
        if (strcmp(path, procfs_nodes[i].path) == 0)
            return &procfs_nodes[i];
    return NULL;
}

bool procfs_replaces(const char *path)
{
    for (size_t i = 0; i < COUNT_OF(absent_files); i++)
        if (strcmp(path, absent_files[i]) == 0)
            return true;
    return node_in_etc(path) != NULL;
}

int64_t procfs_size(const char *path)
{
    const struct procfs_node *node = path ? node_in_etc(path) : NULL;
    return node ? (int64_t)strlen(node->text) : 0;
}

/* /dev/shm is an ordinary folder, where users often keep their runs. */
bool procfs_covers(const char *path)
{
    return path_within(path, "/proc") || path_within(path, "/sys") ||
           (path_within(path, "/dev") && !path_within(path, "/dev/shm")) || procfs_replaces(path);
}

/* A path as the table of nodes has it, and the request with its subject. */
struct node_path {
    struct request request;
    char text[PATH_MAX + sizeof SELF];
};

/* A thread's folder is like its process's. Returns what follows that folder in the path. */
static const char *find_thread(struct request *r, const char *below_process)
{
    const char *name = path_within(below_process, "/task");
    if (!r->subject || !name || !*name || name[1] < '1' || name[1] > '9' ||
        r->process->kernel.revision < REVISION_WITH_PROCESSES)
        return below_process;
    char *end;
    r->subject_thread = thread_find_in(r->process, r->subject, strtoll(name + 1, &end, 10));
    return r->subject_thread ? end : below_process;
}

static void find_subject(struct node_path *found, const struct request *r, const char *path)
{
    const char *name = path_within(path, "/proc");
    size_t digits = name && *name ? strspn(name + 1, "0123456789") : 0;
    found->request = *r;
    found->request.subject = NULL;
    found->request.subject_thread = NULL;
    if (digits == 0 || name[1] == '0') {
        snprintf(found->text, sizeof found->text, "%s", path);
        return;
    }
    found->request.subject = group_find(r->process, strtoll(name + 1, NULL, 10));
    snprintf(found->text, sizeof found->text, "%s%s", found->request.subject ? SELF : "/proc/0",
             find_thread(&found->request, name + 1 + digits));
}

static uint64_t number_in(const struct procfs_node *node, const char *path)
{
    return strtoull(path + strcspn(node->path, "#"), NULL, 10);
}

/* What is left of the node's path once `path` has matched its start; null if it does not. */
static const char *match(const struct request *r, const struct procfs_node *node, const char *path)
{
    const char *pattern = node->path;
    if (node->revision > r->process->kernel.revision)
        return NULL;
    for (const char *rest = path; *rest; pattern++) {
        size_t digits = *pattern == '#' ? strspn(rest, "0123456789") : 0;
        if (digits ? !node->has(r, number_in(node, path)) : *pattern != *rest || *rest == '#')
            return NULL;
        rest += digits ? digits : 1;
    }
    return pattern;
}

const struct procfs_node *procfs_find(const struct request *r, const char *path, mode_t *mode,
                                      uint64_t *number)
{
    struct node_path at;
    find_subject(&at, r, path);
    uint64_t later_process =
        at.request.subject ? (uint64_t)(subject_id(&at.request) - GUEST_PID) : 0;
    for (size_t i = 0; i < procfs_node_count; i++) {
        const char *left = match(&at.request, &procfs_nodes[i], at.text);
        if (!left || *left)
            continue;
        *mode = procfs_nodes[i].mode;
        *number = FIRST_NODE_NUMBER + i * NUMBERS_PER_NODE + (later_process << 32) +
                  (procfs_nodes[i].has ? number_in(&procfs_nodes[i], at.text) : 0);
        return &procfs_nodes[i];
    }
    return NULL;
}

void procfs_list(const struct request *request, const char *path, struct words *names)
{
    struct node_path at;
    find_subject(&at, request, path);
    const struct request *r = &at.request;
    for (size_t i = 0; i < procfs_node_count; i++) {
        const struct procfs_node *node = &procfs_nodes[i];
        const char *below = match(r, node, at.text);
        if (!below || *below != '/' || strchr(below + 1, '/'))
            continue;
        if (strcmp(node->path, SELF) == 0) {
            FOR_EACH_GROUP (group, r->process)
                words_add(names, xprintf("%d", group->id));
        } else if (!strchr(below, '#')) {
            words_add(names, xstrdup(below + 1));
        } else if (node->has == subject_has_thread) {
            FOR_EACH_THREAD (thread, r->process)
                if (thread->group == r->subject)
                    words_add(names, xprintf("%d", thread->id));
        } else {
            int stem = (int)strcspn(below + 1, "#");
            for (unsigned number = 0; number < GUEST_OPEN_MAX; number++)
                if (node->has(r, number))
                    words_add(names, xprintf("%.*s%u", stem, below + 1, number));
        }
    }
}

struct file *procfs_linked_file(const struct request *r, const struct lookup *lookup)
{
    struct node_path at;
    find_subject(&at, r, lookup->path);
    return lookup->node->has == subject_has_descriptor
               ? subject_descriptor(&at.request, number_in(lookup->node, at.text))
               : NULL;
}

/* For the caller to free. */
static char *contents(const struct request *r, const struct lookup *lookup, size_t *size)
{
    struct node_path at;
    find_subject(&at, r, lookup->path);
    char *text = NULL;
    FILE *out = xmemstream(&text, size);
    const struct file *file = procfs_linked_file(r, lookup);
    if (file && file->location.path)
        fputs(path_shown(&r->files->paths, &file->location), out);
    else if (file)
        fprintf(out, "%s:[%" PRIu64 "]", file->stream >= 0 ? "pipe" : file->type->name,
                file->inode ? file->inode->number : file->number);
    else if (lookup->node->print)
        lookup->node->print(&at.request, out);
    else if (lookup->node->text)
        fputs(lookup->node->text, out);
    else
        fprintf(out, "%" PRIu64 "\n", number_in(lookup->node, lookup->path));
    fclose(out);
    return text;
}

int64_t procfs_read_link(const struct request *r, const struct lookup *lookup, char text[PATH_MAX])
{
    size_t size;
    char *target = contents(r, lookup, &size);
    size = min_u64(size, PATH_MAX);
    memcpy(text, target, size);
    free(target);
    return (int64_t)size;
}

/* A thread's "comm" that is open for writing. Its position is that thread's id. */

static int64_t thread_name_read(UNUSED struct request *r, UNUSED struct file *file,
                                UNUSED void *data, UNUSED size_t size, UNUSED int64_t offset)
{
    return -EINVAL; /* the name is read through a descriptor that is only for reading */
}

static int64_t thread_name_write(struct request *r, struct file *file, const void *data,
                                 size_t size, UNUSED int64_t offset)
{
    struct thread *thread = thread_find_in(r->process, r->process->group, (int64_t)file->position);
    if (!thread)
        return -EINVAL;
    memset(thread->name, 0, sizeof thread->name);
    memcpy(thread->name, data, min_u64(size, sizeof thread->name - 1));
    return (int64_t)size;
}

static void thread_name_exchange(struct codec *c, UNUSED struct files *files, struct file *file)
{
    FIELD(file->position, 0, LAST_THREAD_ID);
}

const struct file_type thread_name_type = {
    .name = "file",
    .read = thread_name_read,
    .write = thread_name_write,
    .exchange = thread_name_exchange,
};

int64_t procfs_open(struct request *r, const struct lookup *lookup, int flags, struct file **file)
{
    const struct procfs_node *node = lookup->node;
    const struct file_type *type = S_ISDIR(node->mode) ? &directory_type : node->device;
    struct bytes *text = NULL;
    if (flags & O_PATH) {
        type = type ? type : &null_type;
    } else if (node->print == subject_print_name && (flags & O_ACCMODE) != O_RDONLY &&
               r->process->kernel.revision >= REVISION_WITH_PROCESSES) {
        type = &thread_name_type;
    } else if (S_ISREG(node->mode)) {
        if ((flags & O_ACCMODE) != O_RDONLY)
            return -EACCES;
        type = &regular_type;
        text = xcalloc(1, sizeof *text); /* the contents are fixed now */
        text->data = (uint8_t *)contents(r, lookup, &text->size);
    } else if (!type) {
        return -ENXIO; /* there is no controlling terminal */
    }
    *file = file_create(type, flags);
    (*file)->state = text;
    (*file)->mode = node->mode;
    (*file)->number = lookup->node_number;
    if (type == &thread_name_type) {
        struct node_path at;
        find_subject(&at, r, lookup->path);
        (*file)->position = (uint64_t)subject_id(&at.request);
    }
    return 0;
}

/* Resolves a guest's path to one on the host. The simulator follows every link and ".." itself, so
 * it always knows where a path really leads before the host is asked to do anything there. */
#ifndef OS_FS_PATH_H
#define OS_FS_PATH_H

#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>

#include "options/options.h"

struct file;
struct files;
struct procfs_node;
struct request;

/* How a path was reached, which decides whether library folders lead into the sysroot. Checkpoints
 * store these values. The last two are read-only. */
enum view {
    VIEW_HOST,   /* from the root, so library folders lead into the sysroot */
    VIEW_NEARBY, /* from the first working directory or the program, so they do not */
    VIEW_SYSROOT,
    VIEW_SUBSTITUTE, /* a library or locale of the host's, for one that the sysroot lacks */
};

/* Paths here are the host's: absolute, with no links, dots or final slash. The root is "". */
struct location {
    char *path;
    enum view view;
};

/* The folders that resolution starts from, or is confined to. */
struct path_context {
    char *launch_folder; /* the simulator's own working directory */
    char *first_cwd;     /* the same, unless that is outside the sandbox */
    char *program, *sysroot;
    char *sandbox; /* null for none */
    bool has_root; /* -root: every absolute path is looked up in the sysroot first */
};

/* What the sandbox allows at a path. */
enum rights {
    RIGHTS_NONE,
    RIGHTS_PASS, /* a directory on the way to somewhere allowed */
    RIGHTS_READ,
    RIGHTS_WRITE,
};

/* The result of resolving a path. */
struct lookup {
    char path[PATH_MAX];
    enum view view;
    enum rights rights;
    bool exists;
    bool slash;    /* the text ended in "/" */
    unsigned dots; /* 1 if its last component was ".", 2 if ".." */
    mode_t mode;   /* its type and permissions, if it exists */

    /* One of these three says what is there, but a link in /proc/self/fd has both the first two. */
    const struct procfs_node *node; /* in /proc, /sys or /dev */
    struct file *file;              /* named by way of its descriptor */
    struct inode *inode;            /* a file of the host's */

    uint64_t node_number; /* the node's inode number */
    int folder;           /* in a live pass, the host's directory that holds `name`; else -1 */
    const char *name;
};

enum resolve_flag {
    RESOLVE_FOLLOW = 1,  /* a final symbolic link too */
    RESOLVE_MISSING = 2, /* the last component need not exist, nor be a directory before a "/" */
    RESOLVE_EMPTY = 4,   /* an empty path means the descriptor itself */
};

/* Reads -root, -sysroot and -sandbox; a bad one is fatal. */
void path_context_init(struct files *files);
void path_context_free(struct path_context *paths);

/* Declares one, which is closed when it goes out of scope. */
#define DECLARE_LOOKUP(name)                                                                       \
    struct lookup name __attribute__((cleanup(lookup_close)));                                     \
    (name).folder = -1

/* Give 0 or minus an error number. */
int64_t path_resolve_text(struct request *r, uint64_t dirfd, const char *text, unsigned flags,
                          struct lookup *lookup);
int64_t path_resolve(struct request *r, uint64_t dirfd, addr_t text, unsigned flags,
                     struct lookup *lookup);
void lookup_close(struct lookup *lookup);

/* 0 if the guest may change the file there, or else the error. */
int64_t lookup_changeable(const struct lookup *lookup);
/* 0 if the host allows the access, which is as for faccessat(); or else the error. */
int64_t lookup_access(struct files *files, const struct lookup *lookup, unsigned wanted);
/* A symbolic link's text, with no terminator. Gives its length. */
int64_t lookup_read_link(struct request *r, const struct lookup *lookup, char text[PATH_MAX]);

/* What is at a host path, without following a link there. Gives 0 or an error. */
int64_t path_find_inode(struct files *files, const char *path, struct inode **inode);
/* The guest's name for a location, which lasts as long as that does. */
const char *path_shown(const struct path_context *paths, const struct location *location);
/* The guest's name for a host path in the tree of -root; null for any other. */
const char *path_in_root(const struct path_context *paths, const char *path);
/* Prints a name for the program that is the same wherever it lies. */
void path_print_program_alias(const struct path_context *paths, FILE *out);
/* Whether it has the form of the paths here, as one from a stored file must. */
bool path_is_valid(const char *path);
/* What follows `folder` in a path at or below it ("" or "/..."), or null. */
const char *path_within(const char *path, const char *folder);
/* Whether a host descriptor lies in the host's /proc or /sys, wherever they are mounted. */
bool host_private(int fd);

/* sysroot.c. A `name` is an absolute path as the guest knows it. */

/* Whether the loader or the C library searches there by default. */
bool sysroot_owns(struct files *files, const char *name);
/* For a name that the sysroot lacks: where the host may have it, below its /usr/lib. */
bool sysroot_substitute(struct files *files, const char *name, char substitute[PATH_MAX + 1]);
/* Whether this folder is the same with -root as without. A walk that has followed a link of the
 * tree is confined, and can leave it only for /dev, /proc and /sys. */
bool root_excludes(const struct path_context *paths, const char *name, bool is_confined);
/* Gives a file of the tree its real time, if compiled forms of it are checked against that. */
void root_reveal_time(struct files *files, const struct lookup *lookup);
/* Whether a host path is read-only, as it lies in the tree of -root. */
bool root_protects(const struct path_context *paths, const char *path);

#endif

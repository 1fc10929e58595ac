/* The packets and files of gdb's remote serial protocol, which the appendix of gdb's manual
 * defines. gdb-stub.h has the stub that carries out the requests. */
#ifndef TOOLS_DEBUG_GDB_H
#define TOOLS_DEBUG_GDB_H

#include "os/process.h"
#include "util/bytes.h"

enum {
    PACKET_BYTES_MAX = 16 << 10, /* of a request; no reply has more of memory or of a file */
    OPEN_FILES_MAX = 256,
};

/* gdb-connection.c: a packet is $, its data, # and a checksum of two hexadecimal digits. */

struct gdb_connection {
    int listener, socket; /* or -1 */
    char *path;           /* of a Unix socket, while there is one to remove */
    char *address;        /* as `target remote` takes it */
    const volatile sig_atomic_t *interrupted;
    bool acknowledges;
    uint8_t input[4096];
    size_t input_at, input_end;
    struct bytes sent; /* the latest packet, in case it is asked for again */
};

/* A request, with its escapes undone. `at` moves along as it is parsed, and `end` holds a zero. */
struct gdb_request {
    char data[PACKET_BYTES_MAX + 1];
    const char *at, *end;
    bool is_malformed;
};

/* Listens on a port of the loopback or on a Unix socket. Failure is fatal. */
void gdb_listen(struct gdb_connection *c, const char *address,
                const volatile sig_atomic_t *interrupted);
void gdb_disconnect(struct gdb_connection *c);
/* Waits for the next request, and at first for gdb itself. False if gdb has gone, or the simulator
 * has been interrupted. */
bool gdb_receive(struct gdb_connection *c, struct gdb_request *request);
void gdb_send(struct gdb_connection *c, const void *data, size_t size);
/* Whether gdb has sent a Ctrl-C or anything else, or has gone. It does not wait. */
bool gdb_is_interrupted(struct gdb_connection *c);

struct request_range {
    uint64_t start, length;
};

/* Each moves past what it finds. All but the first mark the request as malformed if they fail. */
bool request_skip(struct gdb_request *request, const char *prefix);
void request_expect(struct gdb_request *request, const char *prefix);
uint64_t request_number(struct gdb_request *request);
struct request_range request_range(struct gdb_request *request); /* two numbers and a comma */
/* Decodes pairs of hexadecimal digits, up to `most`, and returns how many there were. */
size_t request_hex(struct gdb_request *request, void *data, size_t most);

void reply_hex(FILE *reply, const void *data, size_t size);

/* gdb-files.c: gdb may read the program and the libraries that it has loaded, and no other file. */

struct gdb_files {
    struct served_file {
        bool is_open;
        int fd;           /* or -1, for a file that is only in memory */
        const char *copy; /* it belongs to the symbols */
        size_t size;
    } file[OPEN_FILES_MAX];
};

/* The absolute path of a thread's program, for the caller to free. */
char *gdb_program_path(const struct process *process, const struct thread *thread);
/* Carries out what follows "vFile:". */
void gdb_files_serve(struct gdb_files *files, const struct process *process,
                     struct gdb_request *request, FILE *reply);
void gdb_files_close(struct gdb_files *files);

#endif

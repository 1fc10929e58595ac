/* The state of the stub for gdb, and its handlers. gdb-stub.c has the table of requests. A handler
 * finds `request` just past its prefix, and writes to `reply`. */
#ifndef TOOLS_DEBUG_GDB_STUB_H
#define TOOLS_DEBUG_GDB_STUB_H

#include "tools/debug/control.h"
#include "tools/debug/gdb.h"

#define ERROR_INVALID "E16" /* EINVAL, EFAULT and ESRCH, in hexadecimal */
#define ERROR_ADDRESS "E0e"
#define ERROR_THREAD "E03"

struct gdb_stub {
    struct debugger *debugger;
    struct process *process;
    struct gdb_connection connection;
    struct gdb_files files;
    struct gdb_request request;
    FILE *reply;
    bool knows_processes, knows_exec; /* what gdb supports */
    bool has_advised_flush;
    bool is_waiting;     /* for the program to stop */
    bool awaits_monitor; /* for the end of a `monitor` command that runs the program */

    /* During a stop. */
    const struct debug_stop *stop;
    struct thread *thread; /* whose registers and memory are meant */
    int32_t thread_to_resume;
    struct resumption resumption;
    bool resumes;
    /* gdb takes the program to stand still during `monitor`, so it hears of a stop that ends one
     * only in reply to its next request to resume. */
    bool is_untold;
};

/* Replies OK or with the error, unless the request is malformed. */
void gdb_answer(const struct gdb_stub *s, bool succeeded, const char *error);
/* Reads a thread's id from the request. Null if gdb sees no such thread. */
struct thread *gdb_read_thread(struct gdb_stub *s);

/* gdb-registers.c */
void gdb_describe_target(FILE *xml, const struct process *process, const struct thread *thread);
void serve_read_general_registers(struct gdb_stub *s);
void serve_write_general_registers(struct gdb_stub *s);
void serve_read_register(struct gdb_stub *s);
void serve_write_register(struct gdb_stub *s);

/* gdb-memory.c */
void serve_read_memory(struct gdb_stub *s);
void serve_write_memory(struct gdb_stub *s);
void serve_change_breakpoint(struct gdb_stub *s);
void serve_locate_thread_local(struct gdb_stub *s);

/* gdb-objects.c */
void serve_transfer_object(struct gdb_stub *s);

#endif

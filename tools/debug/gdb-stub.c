/* The front end for -gdb. gdb sees the first process, in all-stop mode. An empty reply tells it
 * that a request is not supported. */
#include <inttypes.h>
#include <stdlib.h>

#include "os/signal/signals.h"
#include "os/syscall/syscall.h"
#include "os/termination.h"
#include "tools/debug/control.h"
#include "tools/debug/gdb.h"
#include "util/alloc.h"

#define ERROR_INVALID "E16" /* EINVAL, EFAULT and ESRCH, in hexadecimal */
#define ERROR_ADDRESS "E0e"
#define ERROR_THREAD "E03"

enum {
    ALL_THREADS = -1,
    QUIET_SIGNAL = 44,     /* gdb's SIGPRIO, which it passes on without a word, and Linux lacks */
    LINK_MAP_PREVIOUS = 4, /* the word of the loader's struct link_map that is null in the first */
};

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

/* Signals and threads */

/* The protocol numbers signals as gdb does, which is much as BSD did. */
static int gdb_signal(int number)
{
    static const uint8_t ordinary[FIRST_REALTIME_SIGNAL + 1] = {
        0,  1,  2,  3,  4,  5,  6,  10, 8,  9,  30, 11, 31, 13, 14, 15, 143,
        20, 19, 17, 18, 21, 22, 16, 24, 25, 26, 27, 28, 23, 32, 12, 77};
    return number <= FIRST_REALTIME_SIGNAL ? ordinary[number]
           : number < GUEST_SIGNALS        ? number + 12
                                           : 78;
}

static int read_signal(struct gdb_request *request)
{
    uint64_t wanted = request_number(request);
    for (int number = 0; number <= GUEST_SIGNALS; number++)
        if ((uint64_t)gdb_signal(number) == wanted)
            return number;
    request->is_malformed |= wanted != QUIET_SIGNAL;
    return 0;
}

static struct phrase thread_id(const struct gdb_stub *s, const struct thread *thread)
{
    return s->knows_processes ? phrase("p%x.%x", GUEST_PID, thread->id) : phrase("%x", thread->id);
}

static int32_t read_id(struct gdb_request *request)
{
    return request_skip(request, "-1") ? ALL_THREADS : (int32_t)request_number(request);
}

/* Gives 0 for any thread, or for all. */
static int32_t read_thread_id(struct gdb_request *request)
{
    bool has_process = request_skip(request, "p");
    int32_t id = read_id(request);
    if (has_process)
        id = request_skip(request, ".") ? read_id(request) : 0;
    return id == ALL_THREADS ? 0 : id;
}

static bool is_visible(const struct thread *thread)
{
    return thread && thread->group->id == GUEST_PID && thread->state != THREAD_EXITED;
}

static struct thread *find_thread(const struct gdb_stub *s, int32_t id)
{
    struct thread *thread = id ? thread_find(s->process, id) : s->stop->thread;
    return is_visible(thread) ? thread : NULL;
}

static void answer(const struct gdb_stub *s, bool succeeded, const char *error)
{
    fputs(s->request.is_malformed ? ERROR_INVALID : succeeded ? "OK" : error, s->reply);
}

static void select_thread(struct gdb_stub *s)
{
    bool is_for_resuming = request_skip(&s->request, "c");
    request_skip(&s->request, "g");
    int32_t id = read_thread_id(&s->request);
    struct thread *thread = find_thread(s, id);
    if (thread && is_for_resuming)
        s->thread_to_resume = id;
    else if (thread)
        s->thread = thread;
    answer(s, thread, ERROR_THREAD);
}

static void check_thread(struct gdb_stub *s)
{
    answer(s, find_thread(s, read_thread_id(&s->request)), ERROR_THREAD);
}

static void list_threads(struct gdb_stub *s)
{
    const char *before = "m";
    FOR_EACH_THREAD (thread, s->process) {
        if (!is_visible(thread))
            continue;
        fprintf(s->reply, "%s%s", before, thread_id(s, thread).text);
        before = ",";
    }
}

static void name_current_thread(struct gdb_stub *s)
{
    fprintf(s->reply, "QC%s", thread_id(s, s->thread).text);
}

static void describe_thread(struct gdb_stub *s)
{
    const struct thread *thread = find_thread(s, read_thread_id(&s->request));
    if (!thread) {
        answer(s, false, ERROR_THREAD);
        return;
    }
    const char *call = thread->state == THREAD_BLOCKED ? syscall_name(thread->call.number) : NULL;
    struct phrase text = phrase("%s%s%s", thread->name, call ? ", waiting in " : "", call ?: "");
    reply_hex(s->reply, text.text, strlen(text.text));
}

/* Registers */

static bool reply_register(const struct gdb_stub *s, uint64_t number)
{
    uint8_t value[GDB_REGISTER_BYTES_MAX];
    size_t size = gdb_register_read(&s->thread->hart, number, value);
    reply_hex(s->reply, value, size);
    return size > 0;
}

static void read_general_registers(struct gdb_stub *s)
{
    for (unsigned number = 0; number < GDB_GENERAL_REGISTERS; number++)
        reply_register(s, number);
}

static void read_register(struct gdb_stub *s)
{
    uint64_t number = request_number(&s->request);
    if (s->request.is_malformed || !reply_register(s, number))
        answer(s, false, ERROR_INVALID);
}

static bool take_register(struct gdb_stub *s, uint64_t number)
{
    uint8_t old[GDB_REGISTER_BYTES_MAX], value[GDB_REGISTER_BYTES_MAX];
    size_t size = gdb_register_read(&s->thread->hart, number, old);
    if (size == 0 || request_hex(&s->request, value, size) < size || s->request.is_malformed)
        return false;
    if (memcmp(old, value, size) != 0) {
        gdb_register_write(&s->thread->hart, number, value);
        debugger_note_change(s->debugger);
    }
    return true;
}

static void write_general_registers(struct gdb_stub *s)
{
    unsigned number = 0;
    while (number < GDB_GENERAL_REGISTERS && take_register(s, number))
        number++;
    answer(s, number == GDB_GENERAL_REGISTERS, ERROR_INVALID);
}

static void write_register(struct gdb_stub *s)
{
    uint64_t number = request_number(&s->request);
    request_expect(&s->request, "=");
    answer(s, take_register(s, number), ERROR_INVALID);
}

/* Memory, breakpoints and watchpoints */

struct request_range {
    uint64_t start, length;
};

static struct request_range read_range(struct gdb_request *request)
{
    uint64_t start = request_number(request);
    request_expect(request, ",");
    return (struct request_range){start, request_number(request)};
}

/* gdb may have extended the sign of an address of RV32. */
static struct request_range read_addresses(struct gdb_stub *s)
{
    struct request_range range = read_range(&s->request);
    return (struct request_range){hart_unsigned(&s->thread->hart, range.start), range.length};
}

static void read_memory(struct gdb_stub *s)
{
    const struct memory *memory = s->thread->space->memory;
    struct request_range range = read_addresses(s);
    uint8_t data[PACKET_BYTES_MAX / 2];
    size_t size = memory_span(memory, range.start, min_u64(range.length, sizeof data), PAGE_READ);
    if (size > 0 && !s->request.is_malformed && memory_read(memory, range.start, data, size))
        reply_hex(s->reply, data, size);
    else
        answer(s, false, ERROR_ADDRESS);
}

/* The data is hexadecimal after `M`, and binary after `X`. */
static void write_memory(struct gdb_stub *s)
{
    struct gdb_request *request = &s->request;
    struct request_range range = read_addresses(s);
    request_expect(request, ":");
    uint8_t decoded[PACKET_BYTES_MAX / 2];
    bool is_binary = request->data[0] == 'X';
    const void *data = is_binary ? request->at : (const void *)decoded;
    size_t size = is_binary ? (size_t)(request->end - request->at)
                            : request_hex(request, decoded, sizeof decoded);
    request->is_malformed |= size != range.length;
    answer(s,
           !request->is_malformed &&
               debugger_write_memory(s->debugger, s->thread, range.start, data, size),
           ERROR_ADDRESS);
}

/* `Z` adds and `z` removes. Kinds 0 and 1 are software and hardware breakpoints. */
static void change_breakpoint(struct gdb_stub *s)
{
    static const unsigned accesses[] = {0, 0, INSN_STORE, INSN_LOAD, INSN_MEMORY};
    struct debugger *d = s->debugger;
    bool adds = s->request.data[0] == 'Z';
    uint64_t kind = request_number(&s->request);
    request_expect(&s->request, ",");
    struct request_range range = read_addresses(s);
    if (kind >= COUNT_OF(accesses))
        return;
    struct watchpoint watched = {range.start, range.length, accesses[kind]};
    bool succeeded = !adds; /* a removal may be repeated */
    if (!s->request.is_malformed && watched.accesses)
        succeeded |= adds ? watchpoint_add(d, watched) : watchpoint_remove(d, watched);
    else if (!s->request.is_malformed)
        succeeded |= adds ? breakpoint_add(d, range.start) : breakpoint_remove(d, range.start);
    answer(s, succeeded, ERROR_INVALID);
}

/* The program's own thread-local variables start at tp. Only the loader knows where a library's
 * are. */
static void locate_thread_local(struct gdb_stub *s)
{
    const struct thread *thread = find_thread(s, read_thread_id(&s->request));
    request_expect(&s->request, ",");
    struct request_range variable = read_range(&s->request);
    addr_t link_map = variable.length, previous = 0;
    if (link_map)
        memory_read(s->thread->space->memory, link_map + LINK_MAP_PREVIOUS * sizeof previous,
                    &previous, sizeof previous);
    if (!thread || previous || s->request.is_malformed)
        answer(s, false, ERROR_INVALID);
    else
        fprintf(s->reply, "%" PRIx64,
                hart_unsigned(&thread->hart, thread->hart.reg[REG_TP] + variable.start));
}

/* Objects that gdb reads in parts */

static void write_auxiliary_vector(const struct gdb_stub *s, FILE *object)
{
    const struct address_space *space = s->thread->space;
    uint8_t data[GUEST_PAGE_SIZE];
    size_t size = min_u64(space->image.auxiliary_size, sizeof data);
    if (memory_read(space->memory, space->image.auxiliary, data, size))
        fwrite(data, 1, size, object);
}

/* False if there is no such object. */
static bool write_object(struct gdb_stub *s, FILE *object)
{
    struct gdb_request *request = &s->request;
    if (request_skip(request, "features:read:target.xml")) {
        gdb_describe_target(object, s->process, s->thread);
    } else if (request_skip(request, "auxv:read:")) {
        write_auxiliary_vector(s, object);
    } else if (request_skip(request, "exec-file:read:")) {
        AUTO_FREE char *path = gdb_program_path(s->process, s->thread);
        fputs(path, object);
        request->at += strcspn(request->at, ":");
    } else if (!hart_is_rv32(&s->thread->hart) && request_skip(request, "siginfo:read:")) {
        uint8_t info[SIGINFO_SIZE] = {0};
        fwrite(memcpy(info, &s->stop->signal, sizeof s->stop->signal), 1, sizeof info, object);
    } else {
        return false;
    }
    return true;
}

static void transfer_object(struct gdb_stub *s)
{
    AUTO_FREE char *data = NULL;
    size_t size = 0;
    FILE *object = xmemstream(&data, &size);
    bool exists = write_object(s, object);
    fclose(object);
    if (!exists)
        return;
    request_expect(&s->request, ":");
    struct request_range range = read_range(&s->request);
    size_t start = min_u64(range.start, size), length = min_u64(range.length, size - start);
    if (s->request.is_malformed) {
        answer(s, false, ERROR_INVALID);
        return;
    }
    fputc(start + length < size ? 'm' : 'l', s->reply);
    fwrite(data + start, 1, length, s->reply);
}

static void serve_file(struct gdb_stub *s)
{
    gdb_files_serve(&s->files, s->process, &s->request, s->reply);
}

/* Text for gdb's console */

static void send_text(struct gdb_stub *s, const char *text)
{
    gdb_send(&s->connection, text, strlen(text));
}

/* gdb takes this only during `monitor`, and while it waits for a stop. */
static void print_in_gdb(struct gdb_stub *s, const char *text)
{
    while (*text) {
        char packet[1024] = "O";
        for (size_t at = 1; *text && at + 2 < sizeof packet; at += 2)
            snprintf(packet + at, sizeof packet - at, "%02x", (uint8_t)*text++);
        send_text(s, packet);
    }
}

static bool run_console_command(struct gdb_stub *s, char *line)
{
    AUTO_FREE char *text = NULL;
    size_t size;
    FILE *out = xmemstream(&text, &size);
    bool resumes = console_monitor(s->debugger, s->thread, line, out);
    fclose(out);
    print_in_gdb(s, text);
    return resumes;
}

static void monitor(struct gdb_stub *s)
{
    char line[1024] = "help";
    size_t length = request_hex(&s->request, line, sizeof line - 1);
    if (length > 0)
        line[length] = '\0';
    s->resumes = s->awaits_monitor = run_console_command(s, line);
    if (!s->resumes)
        answer(s, true, NULL);
    else
        s->resumption.signal = s->stop->signal.number;
}

/* Stopping and resuming */

/* The quiet signal makes gdb read the registers again, and repeat its request from the true place.
 * That matters, as it steps by a breakpoint after the instruction that it takes to be the next. */
static void describe_stop(struct gdb_stub *s)
{
    const struct debug_stop *stop = s->stop;
    int signal = stop->reason == STOP_SIGNAL      ? stop->signal.number
                 : stop->reason == STOP_INTERRUPT ? SIGINT
                                                  : SIGTRAP;
    fprintf(s->reply, "T%02xthread:%s;",
            stop->reason == STOP_CYCLE ? QUIET_SIGNAL : gdb_signal(signal),
            thread_id(s, stop->thread).text);
    if (stop->reason == STOP_WATCHPOINT) {
        unsigned accesses = stop->watchpoint.accesses;
        fprintf(s->reply, "%swatch:%" PRIx64 ";",
                accesses == INSN_STORE  ? ""
                : accesses == INSN_LOAD ? "r"
                                        : "a",
                stop->watchpoint.address);
    } else if (stop->reason == STOP_EXEC && s->knows_exec) {
        AUTO_FREE char *path = gdb_program_path(s->process, stop->thread);
        fputs("exec:", s->reply);
        reply_hex(s->reply, path, strlen(path));
        fputc(';', s->reply);
    }
}

/* Reads `c`, `s`, or `C` or `S` and a signal. */
static struct resumption read_action(struct gdb_request *request)
{
    char letter = *request->at;
    if (!letter || !strchr("cCsS", letter)) {
        request->is_malformed = true;
        return (struct resumption){0};
    }
    request->at++;
    return (struct resumption){.steps = letter == 's' || letter == 'S',
                               .signal = letter == 'C' || letter == 'S' ? read_signal(request) : 0};
}

static void resume_as(struct gdb_stub *s, struct resumption resumption)
{
    if (s->is_untold) {
        s->is_untold = false;
        describe_stop(s);
        return;
    }
    if (resumption.steps && !resumption.thread)
        resumption.thread = s->thread->id;
    if (s->request.is_malformed || *s->request.at || !find_thread(s, resumption.thread)) {
        answer(s, false, ERROR_THREAD);
        return;
    }
    s->resumption = resumption;
    s->resumes = s->is_waiting = true;
}

static void resume_plainly(struct gdb_stub *s)
{
    s->request.at = s->request.data;
    struct resumption resumption = read_action(&s->request);
    resumption.thread = s->thread_to_resume;
    resume_as(s, resumption);
}

/* `vCont` has an action for each thread. Of those, gdb lets one at most step or take a signal. */
static void resume_threads(struct gdb_stub *s)
{
    struct resumption chosen = {0};
    size_t count = 0;
    do {
        struct resumption action = read_action(&s->request);
        action.thread = request_skip(&s->request, ":") ? read_thread_id(&s->request) : 0;
        if (count++ == 0 || (!chosen.steps && !chosen.signal && (action.steps || action.signal)))
            chosen = action;
    } while (request_skip(&s->request, ";"));
    chosen.is_alone = count == 1 && chosen.thread;
    resume_as(s, chosen);
}

static void detach(struct gdb_stub *s)
{
    s->resumption.detaches = s->resumes = true;
    fputs("OK", s->reply);
}

static void kill_program(struct gdb_stub *s)
{
    s->resumption.ends_run = s->resumes = true;
    fputs(s->request.data[0] == 'k' ? "" : "OK", s->reply);
}

/* Requests */

static void negotiate(struct gdb_stub *s)
{
    s->knows_processes = strstr(s->request.at, "multiprocess+");
    s->knows_exec = strstr(s->request.at, "exec-events+");
    fprintf(s->reply,
            "PacketSize=%x;QStartNoAckMode+;vContSupported+;qXfer:features:read+;"
            "qXfer:auxv:read+;qXfer:exec-file:read+%s%s%s",
            PACKET_BYTES_MAX, hart_is_rv32(&s->thread->hart) ? "" : ";qXfer:siginfo:read+",
            s->knows_processes ? ";multiprocess+" : "", s->knows_exec ? ";exec-events+" : "");
}

static void stop_acknowledging(struct gdb_stub *s)
{
    s->connection.acknowledges = false;
    fputs("OK", s->reply);
}

/* The first whose prefix fits is taken. It has a function, or else a fixed reply. */
static const struct request_handler {
    const char *prefix;
    void (*handle)(struct gdb_stub *s);
    const char *reply;
} HANDLERS[] = {
    {"?", .handle = describe_stop},
    {"c", .handle = resume_plainly},
    {"C", .handle = resume_plainly},
    {"s", .handle = resume_plainly},
    {"S", .handle = resume_plainly},
    {"vCont;", .handle = resume_threads},
    {"vCont?", .reply = "vCont;c;C;s;S"},
    {"D", .handle = detach},
    {"k", .handle = kill_program},
    {"vKill", .handle = kill_program},
    {"g", .handle = read_general_registers},
    {"G", .handle = write_general_registers},
    {"p", .handle = read_register},
    {"P", .handle = write_register},
    {"m", .handle = read_memory},
    {"M", .handle = write_memory},
    {"X", .handle = write_memory},
    {"Z", .handle = change_breakpoint},
    {"z", .handle = change_breakpoint},
    {"H", .handle = select_thread},
    {"T", .handle = check_thread},
    {"qfThreadInfo", .handle = list_threads},
    {"qsThreadInfo", .reply = "l"},
    {"qThreadExtraInfo,", .handle = describe_thread},
    {"qCRC", .reply = ""},
    {"qC", .handle = name_current_thread},
    {"qGetTLSAddr:", .handle = locate_thread_local},
    {"qAttached", .reply = "0"}, /* so leaving gdb ends the run */
    {"qSymbol:", .reply = "OK"},
    {"qSupported", .handle = negotiate},
    {"QStartNoAckMode", .handle = stop_acknowledging},
    {"qXfer:", .handle = transfer_object},
    {"vFile:", .handle = serve_file},
    {"qRcmd,", .handle = monitor},
    {"", .reply = ""},
};

static void handle_request(struct gdb_stub *s)
{
    const struct request_handler *handler = HANDLERS;
    while (!request_skip(&s->request, handler->prefix))
        handler++;
    if (s->request.is_malformed)
        answer(s, false, NULL);
    else if (handler->handle)
        handler->handle(s);
    else
        fputs(handler->reply, s->reply);
}

/* A request that resumes the program gets its reply at the next stop. */
static void send_reply(struct gdb_stub *s, void (*write)(struct gdb_stub *s))
{
    AUTO_FREE char *data = NULL;
    size_t size = 0;
    s->reply = xmemstream(&data, &size);
    write(s);
    fclose(s->reply);
    if (size > 0 || !s->resumes)
        gdb_send(&s->connection, data, size);
}

/* The front end */

static void invite(const struct gdb_stub *s)
{
    fputs("sim: waiting for gdb; run: gdb-multiarch -ex ", stderr);
    word_print_for_shell(stderr, SPRINTF("target remote %s", s->connection.address));
    fputc('\n', stderr);
}

/* Says what gdb has no way to know. */
static void explain_stop(struct gdb_stub *s)
{
    const struct debug_stop *stop = s->stop;
    AUTO_FREE char *cause = termination_cause(s->process, stop->thread, &stop->signal);
    if (stop->reason == STOP_CYCLE)
        run_console_command(s, (char[]){"pipeline"});
    else if (stop->signal.number == SIGKILL)
        print_in_gdb(s, "sim: deadlock: every thread waits, and nothing is left to wake one\n");
    else if (*cause)
        print_in_gdb(s, SPRINTF("sim%s\n", cause));
}

static void finish_monitor(struct gdb_stub *s)
{
    explain_stop(s);
    s->is_untold = true;
    if (s->stop->reason != STOP_CYCLE)
        print_in_gdb(s, "sim: the program has stopped early; `continue` shows why\n");
    else if (!s->has_advised_flush)
        print_in_gdb(s, "sim: gdb shows the earlier registers until it runs the program itself, or "
                        "until `maintenance flush register-cache`\n");
    s->has_advised_flush |= s->stop->reason == STOP_CYCLE;
    debugger_stop_after_cycles(s->debugger, 0);
    send_text(s, "OK");
}

static struct resumption serve(void *self, const struct debug_stop *stop)
{
    struct gdb_stub *s = self;
    s->stop = stop;
    s->thread = stop->thread;
    s->resumption = (struct resumption){0};
    s->resumes = false;
    if (s->awaits_monitor) {
        finish_monitor(s);
    } else if (s->is_waiting) {
        explain_stop(s);
        send_reply(s, describe_stop);
    } else {
        invite(s);
    }
    s->is_waiting = s->awaits_monitor = false;
    while (!s->resumes) {
        if (!gdb_receive(&s->connection, &s->request))
            return (struct resumption){.detaches = true};
        send_reply(s, handle_request);
    }
    return s->resumption;
}

static bool is_interrupted(void *self)
{
    return gdb_is_interrupted(&((struct gdb_stub *)self)->connection);
}

/* To gdb, a program that a limit has stopped was killed. */
static void report_end(struct gdb_stub *s)
{
    const struct process *process = s->process;
    int32_t status = process->kernel.first_has_ended ? process->kernel.first_status : SIGKILL;
    if (!process->kernel.first_has_ended && process->state != PROCESS_KILLED)
        print_in_gdb(s, "sim: the simulation has ended before the program\n");
    int signal = status & STATUS_SIGNAL_MASK;
    send_text(s, SPRINTF("%c%02x%s", signal ? 'X' : 'W',
                         signal ? gdb_signal(signal) : status >> STATUS_CODE_SHIFT,
                         s->knows_processes ? SPRINTF(";process:%x", GUEST_PID) : ""));
}

static void close_stub(void *self)
{
    struct gdb_stub *s = self;
    if (s->is_waiting)
        report_end(s);
    if (s->awaits_monitor) {
        print_in_gdb(s, "sim: the run has ended\n");
        send_text(s, "OK");
    }
    gdb_files_close(&s->files);
    gdb_disconnect(&s->connection);
    free(s);
}

struct debug_front_end gdb_open(struct debugger *d, const char *address)
{
    struct gdb_stub *s = xcalloc(1, sizeof *s);
    s->debugger = d;
    s->process = d->process;
    gdb_listen(&s->connection, address, d->sim->launch.interrupted);
    return (struct debug_front_end){serve, is_interrupted, close_stub, true, s};
}

/* The front end for -gdb. gdb sees the first process, in all-stop mode. An empty reply tells it
 * that a request is not supported. */
#include "tools/debug/gdb-stub.h"

#include <inttypes.h>
#include <stdlib.h>

#include "os/signal/signals.h"
#include "os/syscall/syscall.h"
#include "os/termination.h"
#include "util/alloc.h"

enum {
    ALL_THREADS = -1,
    QUIET_SIGNAL = 44, /* gdb's SIGPRIO, which it passes on without a word, and Linux lacks */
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

struct thread *gdb_read_thread(struct gdb_stub *s)
{
    return find_thread(s, read_thread_id(&s->request));
}

void gdb_answer(const struct gdb_stub *s, bool succeeded, const char *error)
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
    gdb_answer(s, thread, ERROR_THREAD);
}

static void check_thread(struct gdb_stub *s)
{
    gdb_answer(s, gdb_read_thread(s), ERROR_THREAD);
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
    const struct thread *thread = gdb_read_thread(s);
    if (!thread) {
        gdb_answer(s, false, ERROR_THREAD);
        return;
    }
    const char *call = thread->state == THREAD_BLOCKED ? syscall_name(thread->call.number) : NULL;
    struct phrase text = phrase("%s%s%s", thread->name, call ? ", waiting in " : "", call ?: "");
    reply_hex(s->reply, text.text, strlen(text.text));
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
        gdb_answer(s, true, NULL);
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
        gdb_answer(s, false, ERROR_THREAD);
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

static void serve_file(struct gdb_stub *s)
{
    gdb_files_serve(&s->files, s->process, &s->request, s->reply);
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
    {"g", .handle = serve_read_general_registers},
    {"G", .handle = serve_write_general_registers},
    {"p", .handle = serve_read_register},
    {"P", .handle = serve_write_register},
    {"m", .handle = serve_read_memory},
    {"M", .handle = serve_write_memory},
    {"X", .handle = serve_write_memory},
    {"Z", .handle = serve_change_breakpoint},
    {"z", .handle = serve_change_breakpoint},
    {"H", .handle = select_thread},
    {"T", .handle = check_thread},
    {"qfThreadInfo", .handle = list_threads},
    {"qsThreadInfo", .reply = "l"},
    {"qThreadExtraInfo,", .handle = describe_thread},
    {"qCRC", .reply = ""},
    {"qC", .handle = name_current_thread},
    {"qGetTLSAddr:", .handle = serve_locate_thread_local},
    {"qAttached", .reply = "0"}, /* so leaving gdb ends the run */
    {"qSymbol:", .reply = "OK"},
    {"qSupported", .handle = negotiate},
    {"QStartNoAckMode", .handle = stop_acknowledging},
    {"qXfer:", .handle = serve_transfer_object},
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
        gdb_answer(s, false, NULL);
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

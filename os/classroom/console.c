/* Printing and reading numbers and text, in each tool's format. */
#include <ctype.h>
#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#include "os/classroom/services.h"
#include "os/signal/signals.h"
#include "os/syscall/syscall.h"

enum {
    NUMBER_LINE_MAX = 256,
    /* What a dialog leaves in a1. */
    DIALOG_OK = 0,
    DIALOG_NOT_A_NUMBER = -1,
    DIALOG_CANCELLED = -2,
};

static void write_from(struct process *process, addr_t address, size_t length)
{
    for (int64_t count = 0; length > 0 && count >= 0 && process_running(process);
         length -= (size_t)count) {
        count = call_perform(process, SYSCALL_write, (uint64_t[6]){STDOUT_FILENO, address, length});
        count = count ? count : -1;
        address += (uint64_t)count;
    }
}

void console_write(struct process *process, const char *text, size_t length)
{
    addr_t scratch = call_scratch(process);
    if (memory_write(process->memory, scratch, text, length))
        write_from(process, scratch, length);
}

/* A byte at a time, so that the ecall for files reads on from the right place. */
int console_read(struct process *process)
{
    addr_t scratch = call_scratch(process);
    uint8_t byte;
    const volatile sig_atomic_t *interrupted = process->launch.interrupted; /* a line may not end */
    bool has_one =
        process_running(process) && !(interrupted && *interrupted) &&
        call_perform(process, SYSCALL_read, (uint64_t[6]){STDIN_FILENO, scratch, 1}) == 1;
    return has_one && memory_read(process->memory, scratch, &byte, 1) ? byte : -1;
}

/* Printing */

static void print(struct service_call *call, struct phrase text)
{
    console_write(call->process, text.text, strlen(text.text));
}

static bool is_for(const struct service_call *call, enum convention convention)
{
    return call->process->classroom.convention == convention;
}

/* RARS looks only at the low word, even in RV64. */
static unsigned width_of(const struct service_call *call)
{
    return hart_is_rv32(call->process->hart) || is_for(call, CONVENTION_RARS) ? 32 : 64;
}

static uint64_t unsigned_argument(const struct service_call *call)
{
    return width_of(call) == 32 ? (uint32_t)call->arg[0] : call->arg[0];
}

void print_integer(struct service_call *call)
{
    print(call,
          phrase("%" PRId64, width_of(call) == 32 ? (int32_t)call->arg[0] : (int64_t)call->arg[0]));
}

void print_unsigned(struct service_call *call)
{
    print(call, phrase("%" PRIu64, unsigned_argument(call)));
}

void print_character(struct service_call *call)
{
    console_write(call->process, &(char){(char)call->arg[0]}, 1);
}

static void print_string_at(struct service_call *call, addr_t address)
{
    uint64_t length = 0;
    for (char byte = 1; service_require(call, address + length, 1, PAGE_READ); length++)
        if (memory_read(call->process->memory, address + length, &byte, 1) && !byte)
            break;
    write_from(call->process, address, length);
}

void print_string(struct service_call *call)
{
    print_string_at(call, call->arg[0]);
}

/* Ripes pads to a digit for each byte. */
void print_hex(struct service_call *call)
{
    int digits = (int)width_of(call) / (is_for(call, CONVENTION_RIPES) ? 8 : 4);
    print(call, phrase(is_for(call, CONVENTION_VENUS) ? "0x%0*" PRIX64 : "0x%0*" PRIx64, digits,
                       unsigned_argument(call)));
}

void print_binary(struct service_call *call)
{
    struct phrase text = phrase("%s", is_for(call, CONVENTION_RIPES) ? "0b" : "");
    char *to = text.text + strlen(text.text);
    for (unsigned bit = width_of(call); bit-- > 0;)
        *to++ = call->arg[0] >> bit & 1 ? '1' : '0';
    *to = '\0';
    print(call, text);
}

/* As Java prints it: the fewest digits that read back as the same number, at least one of them
 * after the point, and with an exponent outside 0.001 to 10,000,000. */
static struct phrase in_java_style(double value, bool is_float)
{
    if (!isfinite(value))
        return phrase("%s", isnan(value) ? "NaN" : value < 0 ? "-Infinity" : "Infinity");
    struct phrase text;
    int decimals = 0;
    do
        text = phrase("%.*e", ++decimals, value);
    while (decimals < DBL_DECIMAL_DIG &&
           (is_float ? strtof(text.text, NULL) : strtod(text.text, NULL)) != value);
    char *exponent_at = strchr(text.text, 'e');
    int exponent = (int)strtol(exponent_at + 1, NULL, 10);
    if (exponent < -3 || exponent >= 7)
        return phrase("%.*sE%d", (int)(exponent_at - text.text), text.text, exponent);
    decimals -= exponent + (exponent_at[-1] == '0');
    return phrase("%.*f", decimals > 1 ? decimals : 1, strtod(text.text, NULL));
}

static float float_of(uint64_t reg)
{
    float value;
    memcpy(&value, &(uint32_t){(uint32_t)reg}, sizeof value);
    return value;
}

static void print_real(struct service_call *call, unsigned index, bool is_float)
{
    uint64_t bits = call->process->hart->reg[REG_F0 + REG_A0 + index];
    double value;
    memcpy(&value, &bits, sizeof value);
    print(call, in_java_style(is_float ? float_of(bits) : value, is_float));
}

void print_float(struct service_call *call)
{
    print_real(call, 0, true);
}

void print_double(struct service_call *call)
{
    print_real(call, 0, false);
}

/* Ripes has no floating-point registers. */
void print_float_for_ripes(struct service_call *call)
{
    print(call, phrase("%g", float_of(call->arg[0])));
}

/* Reading */

/* A character that stands alone on its line takes the line's end with it, as in RARS's console.
 * A carriage return is dropped. */
static int next_character(struct service_call *call)
{
    for (;;) {
        int c = console_read(call->process);
        if (c != '\r' && !(c == '\n' && call->state.characters_in_line == 1))
            return c;
        if (c == '\n')
            call->state.characters_in_line = 0;
    }
}

void read_character(struct service_call *call)
{
    int c = next_character(call);
    call->state.characters_in_line = c == '\n' ? 0 : call->state.characters_in_line ? 2 : 1;
    if (c < 0)
        service_fail(call, "the program wants a character, and its input has ended");
    else
        service_return(call, c);
}

static int next_in_line(struct service_call *call)
{
    int c = next_character(call);
    call->state.characters_in_line = 0;
    return c == '\n' ? -1 : c;
}

/* What does not fit is dropped. */
static void read_line_into(struct service_call *call, addr_t buffer, int32_t size)
{
    if (size > 0 && !service_require(call, buffer, (uint64_t)size, PAGE_WRITE))
        return;
    int32_t length = 0;
    for (int c; (c = next_in_line(call)) >= 0;)
        if (length + 1 < size)
            memory_write(call->process->memory, buffer + (addr_t)length++, &(char){(char)c}, 1);
    if (length + 1 < size)
        memory_write(call->process->memory, buffer + (addr_t)length++, "\n", 1);
    if (size > 0)
        memory_write(call->process->memory, buffer + (addr_t)length, "", 1);
}

void read_string(struct service_call *call)
{
    read_line_into(call, call->arg[0], (int32_t)call->arg[1]);
}

static bool as_integer(const char *text, int32_t *value)
{
    char *end;
    long long number = strtoll(text, &end, 10);
    *value = (int32_t)number;
    return end > text && !*end && number == *value;
}

enum number_kind {
    INTEGER,
    FLOAT,
    DOUBLE,
};

/* Reads a line, and gives its number as the call's result. False if it has none. */
static bool read_number(struct service_call *call, enum number_kind kind,
                        char line[NUMBER_LINE_MAX])
{
    size_t length = 0;
    for (int c; (c = next_in_line(call)) >= 0;)
        if (length + 1 < NUMBER_LINE_MAX)
            line[length++] = (char)c;
    while (length > 0 && isspace((unsigned char)line[length - 1]))
        length--;
    line[length] = '\0';
    skip_prefix((const char **)&line, "\ufeff");
    int32_t integer;
    char *end = line;
    if (kind == FLOAT)
        service_return_float(call, strtof(line, &end));
    else if (kind == DOUBLE)
        service_return_double(call, strtod(line, &end));
    if (kind != INTEGER || !as_integer(line, &integer))
        return end > line && !*end;
    service_return(call, integer);
    return true;
}

static void require_number(struct service_call *call, enum number_kind kind)
{
    char line[NUMBER_LINE_MAX];
    const char *wanted = kind == INTEGER ? "an integer" : "a number";
    if (read_number(call, kind, line))
        return;
    if (*line)
        service_fail(call, "the program wants %s on a line of its own, and got `%s`", wanted, line);
    else
        service_fail(call, "the program wants %s, and got an empty line or the end of its input",
                     wanted);
}

void read_integer(struct service_call *call)
{
    require_number(call, INTEGER);
}

void read_float(struct service_call *call)
{
    require_number(call, FLOAT);
}

void read_double(struct service_call *call)
{
    require_number(call, DOUBLE);
}

void convert_to_integer(struct service_call *call)
{
    char text[NUMBER_LINE_MAX];
    int32_t value;
    bool has_text = memory_read_string(call->process->memory, call->arg[0], text, sizeof text) >= 0;
    service_return(call, has_text && as_integer(text, &value) ? value : 0);
}

/* Dialogs. Each has its message in a0. */

static void return_status(struct service_call *call, int status)
{
    hart_set(call->process->hart, REG_A0 + 1, (uint64_t)status);
}

/* 0 is yes, 1 is no, and 2 is cancel. */
void ask_confirmation(struct service_call *call)
{
    print_string(call);
    int first = next_in_line(call);
    for (int c = first; c >= 0;)
        c = next_in_line(call);
    service_return(call, tolower(first) == 'y' ? 0 : tolower(first) == 'n' ? 1 : 2);
}

static void ask_number(struct service_call *call, enum number_kind kind)
{
    char line[NUMBER_LINE_MAX];
    print_string(call);
    return_status(call, read_number(call, kind, line) ? DIALOG_OK
                        : *line                       ? DIALOG_NOT_A_NUMBER
                                                      : DIALOG_CANCELLED);
}

void ask_integer(struct service_call *call)
{
    ask_number(call, INTEGER);
}

void ask_float(struct service_call *call)
{
    ask_number(call, FLOAT);
}

void ask_double(struct service_call *call)
{
    ask_number(call, DOUBLE);
}

void ask_string(struct service_call *call)
{
    print_string(call);
    read_line_into(call, call->arg[1], (int32_t)call->arg[2]);
    return_status(call, DIALOG_OK);
}

void show_message(struct service_call *call)
{
    print_string(call);
    print(call, phrase("\n"));
}

void show_integer(struct service_call *call)
{
    print_string(call);
    print(call, phrase("%" PRId32 "\n", (int32_t)call->arg[1]));
}

void show_float(struct service_call *call)
{
    print_string(call);
    print_real(call, 1, true);
    print(call, phrase("\n"));
}

void show_double(struct service_call *call)
{
    print_string(call);
    print_real(call, 0, false);
    print(call, phrase("\n"));
}

void show_string(struct service_call *call)
{
    print_string(call);
    print_string_at(call, call->arg[1]);
    print(call, phrase("\n"));
}

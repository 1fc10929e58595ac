#include "os/process/accounting.h"

#include <stdlib.h>

#include "os/process.h"
#include "util/alloc.h"

enum {
    COMMAND_MAX = 1000 /* bytes that are kept */
};

void accounting_free(struct accounting *accounting)
{
    for (size_t i = 0; i < accounting->count; i++)
        free(accounting->record[i].command);
    free(accounting->record);
    free(accounting->detailed);
    *accounting = (struct accounting){0};
}

static void describe_program(struct process_record *record, const struct address_space *space)
{
    char *text = NULL;
    size_t size;
    FILE *out = xmemstream(&text, &size);
    for (size_t i = 0; i < space->argv.count && ftell(out) < COMMAND_MAX; i++) {
        fputs(i > 0 ? " " : "", out);
        word_print_for_shell(out, space->argv.word[i]);
    }
    fclose(out);
    free(record->command);
    record->command = xstrndup(text, COMMAND_MAX);
    record->program = (unsigned)(space->memory->code_base / MEMORY_SIZE);
    free(text);
}

void accounting_begin(struct process *process, struct thread_group *group)
{
    struct accounting *accounting = &process->accounting;
    if (accounting->count < RECORDS_MAX) {
        struct process_record *record = APPEND(accounting->record, accounting->count);
        *record =
            (struct process_record){group->id, group_parent_id(group), .lineage = group->lineage};
        describe_program(record, group->space);
    }
    group->record = accounting->count - 1;
    accounting->record[group->record].processes++;
}

void accounting_exec(struct process *process, const struct thread_group *group)
{
    process->accounting.has_called_exec = true;
    describe_program(&process->accounting.record[group->record], group->space);
}

void accounting_end(struct process *process, const struct thread_group *group)
{
    struct process_record *record = &process->accounting.record[group->record];
    record->has_ended = true;
    record->status = group->change;
}

void accounting_add(struct process *process, size_t number, uint64_t instructions, bool in_detail,
                    uint64_t cycles)
{
    struct accounting *accounting = &process->accounting;
    struct process_record *record = &accounting->record[number];
    if (!accounting->is_measured)
        return;
    record->instructions += instructions;
    if (!in_detail || instructions + cycles == 0)
        return;
    if (record->detailed_instructions + record->detailed_cycles == 0)
        *APPEND(accounting->detailed, accounting->detailed_count) = number;
    record->detailed_instructions += instructions;
    record->detailed_cycles += cycles;
}

void accounting_update(struct process *process)
{
    struct accounting *accounting = &process->accounting;
    if (process->cpus)
        return;
    uint64_t cycles = timebase_cycles(process);
    if (process->group)
        accounting_add(process, process->group->record, process->icount - accounting->icount,
                       process->timebase.in_detail, cycles - accounting->cycles);
    accounting->icount = process->icount;
    accounting->cycles = cycles;
}

void accounting_set_measured(struct process *process, bool is_measured)
{
    accounting_update(process);
    process->accounting.is_measured = is_measured;
}

void accounting_restart_detail(struct accounting *accounting)
{
    for (size_t i = 0; i < accounting->detailed_count; i++) {
        struct process_record *record = &accounting->record[accounting->detailed[i]];
        record->detailed_instructions = record->detailed_cycles = 0;
    }
    accounting->detailed_count = 0;
}

/* Assembles each unit, and links them at the addresses of the program's tool. */
#include <inttypes.h>
#include <stdlib.h>

#include "os/source/toolchain.h"
#include "os/source/translate.h"

/* No compressed instructions, so that each has the address that the tools give it. */
static const char *architecture(struct build *build)
{
    const struct dialect *dialect = &build->dialect;
    if (build->architecture)
        return build->architecture;
    return build_printf(build, "rv%ug%s%s", dialect->xlen, dialect->uses_vectors ? "v" : "",
                        dialect->uses_bit_manipulation ? "_zba_zbb_zbc_zbs" : "");
}

/* The assembler only warns of some mistakes, such as a value that is too large for its .byte. */
static void pass_on_warnings(const struct translator *t, const char *input, const char *output)
{
    for (const char *line = output; (line = strstr(line, input));) {
        char *rest;
        line += strlen(input);
        size_t number = strtoul(line + (*line == ':'), &rest, 10);
        const char *text = rest;
        if (number - 1 >= t->lines || !t->line[number - 1].statement ||
            !skip_prefix(&text, ": Warning: "))
            continue;
        const struct origin *origin = &t->line[number - 1].statement->origin;
        note(t->build->request->warnings, "%s:%u: %.*s", origin->file, origin->line,
             (int)strcspn(text, "\n"), text);
    }
}

/* One that is surely for Linux may spin as it waits for a signal, so it gets no record. */
static void record_convention(struct translator *t)
{
    const struct dialect *dialect = &t->build->dialect;
    if (dialect->convention == CONVENTION_LINUX &&
        (dialect->is_certain || dialect->links_libraries))
        return;
    emit(t, ".pushsection " CONVENTION_SECTION "; .word %d, %d, %d, %d; .popsection",
         CONVENTION_VERSION, dialect->convention, dialect->is_certain, dialect->may_return);
}

struct temporary_file assemble_unit(struct build *build, struct layout *layout,
                                    const struct source_unit *unit)
{
    struct translator t = {.build = build, .layout = layout, .unit = unit};
    if (unit == build->unit[0])
        record_convention(&t);
    struct temporary_file input = temporary_create(build, translate_to_text(&t));
    struct temporary_file object = temporary_create(build, "");
    struct words command = tool_command(build, "as", 0);
    const char *output;
    tool_add_architecture(&command, architecture(build));
    tool_add(&command, "-mno-relax", "-fno-pic", "--noexecstack", "-o", object.path, input.path,
             NULL);
    if (!tool_run(build, &command, &output))
        explain_assembler(&t, input.path, output);
    pass_on_warnings(&t, input.path, output);
    return object;
}

/* Linking */

static const char *address_or_next(struct build *build, addr_t address)
{
    return address ? build_printf(build, "0x%" PRIx64, address) : "ALIGN(16) + 16";
}

/* Data that follows the code leaves a gap of zeros, at which a program that runs off its end stops.
 */
static const char *linker_script(struct build *build, const struct layout *layout)
{
    const struct teaching_tool *tool = teaching_tool(build->dialect.convention);
    bool is_rars = build->dialect.convention == CONVENTION_RARS;
    AUTO_FREE char *script = xprintf("SECTIONS {\n.text 0x%" PRIx64 " : { *(.text) }", tool->text);
    if (is_rars)
        xappend(&script, "\n", ".extern 0x%x : { *(COMMON) }", RARS_EXTERN);
    xappend(&script, "\n", ".data %s : { *(.data) }", address_or_next(build, tool->data));
    xappend(&script, "\n", ".bss %s : { *(.bss COMMON) }",
            tool->bss ? address_or_next(build, tool->bss) : "");
    for (size_t i = 0; i < layout->placed_count; i++)
        xappend(&script, "\n", PLACED_SECTION "%zu 0x%" PRIx32 " : { *(" PLACED_SECTION "%zu) }", i,
                layout->placed[i], i);
    return build_printf(build, "%s\n__global_pointer$ = 0x%" PRIx64 ";\n}\n", script, tool->gp);
}

static struct bytes link_alone(struct build *build, const struct layout *layout,
                               const struct temporary_file *object)
{
    struct temporary_file program = temporary_create(build, "");
    struct words command = tool_command(build, "ld", 0);
    tool_add(&command, SPRINTF("-melf%ulriscv", build->dialect.xlen), "--no-relax", "-e",
             layout->entry, "-o", program.path, NULL);
    if (build->dialect.convention != CONVENTION_LINUX)
        tool_add(&command, "--nmagic", "-T",
                 temporary_create(build, linker_script(build, layout)).path, NULL);
    for (size_t i = 0; i < build->units; i++)
        tool_add(&command, object[i].path, NULL);
    const char *output;
    if (!tool_run(build, &command, &output))
        explain_linker(build, output);
    return temporary_read(program);
}

static void check_address_uses(struct build *build, const struct layout *layout,
                               struct bytes *program)
{
    struct cursor checks = elf_section_named(program->data, program->size, CHECKS_SECTION);
    while (cursor_left(&checks) > 0) {
        uint64_t address = get_fixed(&checks, sizeof(uint32_t)),
                 use = get_fixed(&checks, sizeof(uint32_t));
        if (address < 2048 || use >= layout->address_uses)
            continue;
        build->at = layout->address_use[use]->origin;
        bytes_free(program);
        build_fail(build,
                   "the label's address, 0x%" PRIx64
                   ", does not fit in `%s`; put it in a register with la",
                   address, layout->address_use[use]->name);
    }
}

struct bytes assemble_program(struct build *build)
{
    struct layout layout = {0};
    struct temporary_file *object = build_alloc(build, build->units, sizeof *object);
    for (size_t i = 0; i < build->units; i++)
        object[i] = assemble_unit(build, &layout, build->unit[i]);
    build->at = (struct origin){0};
    if (!layout.entry)
        build_fail(build, "the program has no instructions; write them after .text");
    if (build->dialect.links_libraries)
        return link_with_libraries(build, "gcc", object, build->units);
    struct bytes program = link_alone(build, &layout, object);
    check_address_uses(build, &layout, &program);
    return program;
}

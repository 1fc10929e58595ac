/* The registers, which are numbered as the target description lists them. */
#include "isa/insn.h"
#include "isa/vector/vector.h"
#include "os/classroom/classroom.h"
#include "tools/debug/gdb-stub.h"

enum register_number {
    GDB_PC = 32,
    GDB_F0,
    GDB_FFLAGS = GDB_F0 + 32,
    GDB_FRM,
    GDB_FCSR,
    GDB_V0, /* RV32 has none from here on */
    GDB_VSTART = GDB_V0 + VECTOR_REGS,
    GDB_VXSAT,
    GDB_VXRM,
    GDB_VCSR,
    GDB_VL,
    GDB_VTYPE,
    GDB_VLENB,
    GDB_REGISTERS,
};

enum {
    GDB_GENERAL_REGISTERS = GDB_PC + 1, /* those that `g` and `G` carry */
    GDB_REGISTER_BYTES_MAX = VLEN_MAX / 8,
    FFLAGS_MASK = 0x1f,
    FCSR_FRM_SHIFT = 5,
    FRM_MASK = 7,
    VXRM_MASK = 3,
};

static size_t register_size(const struct hart *hart, uint64_t number)
{
    if (number >= (hart_is_rv32(hart) ? GDB_V0 : GDB_REGISTERS))
        return 0;
    if (number >= GDB_FFLAGS && number <= GDB_FCSR)
        return sizeof(uint32_t);
    if (number >= GDB_V0 && number < GDB_VSTART)
        return hart->vector.vlenb;
    return number <= GDB_PC && hart_is_rv32(hart) ? sizeof(uint32_t) : sizeof(uint64_t);
}

/* The target description */

static void describe(FILE *xml, const struct hart *hart, unsigned number, const char *name,
                     const char *type)
{
    fprintf(xml, "<reg name=\"%s\" regnum=\"%u\" bitsize=\"%zu\" type=\"%s\"/>", name, number,
            8 * register_size(hart, number), type);
}

static void describe_scalars(FILE *xml, const struct hart *hart)
{
    fputs("<feature name=\"org.gnu.gdb.riscv.cpu\">", xml);
    for (unsigned reg = 0; reg < REG_F0; reg++) {
        bool is_pointer = (reg >= REG_SP && reg <= REG_TP) || reg == REG_FP;
        describe(xml, hart, reg, register_name(reg),
                 reg == REG_RA ? "code_ptr"
                 : is_pointer  ? "data_ptr"
                               : "int");
    }
    describe(xml, hart, GDB_PC, "pc", "code_ptr");
    fputs("</feature><feature name=\"org.gnu.gdb.riscv.fpu\"><union id=\"riscv_double\">"
          "<field name=\"float\" type=\"ieee_single\"/>"
          "<field name=\"double\" type=\"ieee_double\"/></union>",
          xml);
    for (unsigned i = 0; GDB_F0 + i < GDB_FFLAGS; i++)
        describe(xml, hart, GDB_F0 + i, register_name(REG_F0 + i), "riscv_double");
    describe(xml, hart, GDB_FFLAGS, "fflags", "int");
    describe(xml, hart, GDB_FRM, "frm", "int");
    describe(xml, hart, GDB_FCSR, "fcsr", "int");
    fputs("</feature>", xml);
}

/* A vector register is a union of arrays, one for each type of element. */
static void describe_vectors(FILE *xml, const struct hart *hart)
{
    static const struct {
        const char *field, *type;
        unsigned bytes;
    } elements[] = {{"i8", "int8", 1},   {"i16", "int16", 2},       {"i32", "int32", 4},
                    {"i64", "int64", 8}, {"f32", "ieee_single", 4}, {"f64", "ieee_double", 8}};
    static const char *const csrs[] = {"vstart", "vxsat", "vxrm", "vcsr", "vl", "vtype", "vlenb"};
    fputs("<feature name=\"org.gnu.gdb.riscv.vector\">", xml);
    for (size_t i = 0; i < COUNT_OF(elements); i++)
        fprintf(xml, "<vector id=\"v_%s\" type=\"%s\" count=\"%u\"/>", elements[i].field,
                elements[i].type, hart->vector.vlenb / elements[i].bytes);
    fputs("<union id=\"riscv_vector\">", xml);
    for (size_t i = 0; i < COUNT_OF(elements); i++)
        fprintf(xml, "<field name=\"%s\" type=\"v_%s\"/>", elements[i].field, elements[i].field);
    fputs("</union>", xml);
    for (unsigned i = 0; i < VECTOR_REGS; i++)
        describe(xml, hart, GDB_V0 + i, phrase("v%u", i).text, "riscv_vector");
    fputs("</feature><feature name=\"org.gnu.gdb.riscv.csr\">", xml);
    for (unsigned i = 0; i < COUNT_OF(csrs); i++)
        describe(xml, hart, GDB_VSTART + i, csrs[i], "int");
    fputs("</feature>", xml);
}

void gdb_describe_target(FILE *xml, const struct process *process, const struct thread *thread)
{
    const struct hart *hart = &thread->hart;
    bool is_linux = thread->space->image.system == SYSTEM_LINUX && !classroom_applies(process);
    fprintf(xml,
            "<?xml version=\"1.0\"?><!DOCTYPE target SYSTEM \"gdb-target.dtd\"><target>"
            "<architecture>riscv:rv%d</architecture><osabi>%s</osabi>",
            hart_is_rv32(hart) ? 32 : 64, is_linux ? "GNU/Linux" : "none");
    describe_scalars(xml, hart);
    if (!hart_is_rv32(hart))
        describe_vectors(xml, hart);
    fputs("</target>", xml);
}

/* Values */

static uint64_t read_scalar(const struct hart *hart, uint64_t number)
{
    const struct vector_state *v = &hart->vector;
    switch (number) {
    case GDB_PC:
        return hart->pc;
    case GDB_FFLAGS:
        return hart->fflags;
    case GDB_FRM:
        return hart->frm;
    case GDB_FCSR:
        return hart->frm << FCSR_FRM_SHIFT | hart->fflags;
    case GDB_VSTART:
        return v->vstart;
    case GDB_VXSAT:
        return v->vcsr & VXSAT;
    case GDB_VXRM:
        return v->vcsr >> VXRM_SHIFT;
    case GDB_VCSR:
        return v->vcsr;
    case GDB_VL:
        return v->vl;
    case GDB_VTYPE:
        return vector_vtype(v);
    case GDB_VLENB:
        return v->vlenb;
    default:
        return hart->reg[number < GDB_PC ? number : REG_F0 + number - GDB_F0];
    }
}

static uint8_t *vector_register(const struct hart *hart, uint64_t number)
{
    bool is_vector = number >= GDB_V0 && number < GDB_VSTART;
    return is_vector ? &hart->vector.file->byte[(number - GDB_V0) * hart->vector.vlenb] : NULL;
}

/* Gives its size, which is zero if there is no such register. */
static size_t register_read(const struct hart *hart, uint64_t number,
                            uint8_t value[GDB_REGISTER_BYTES_MAX])
{
    size_t size = register_size(hart, number);
    if (size > 0 && vector_register(hart, number))
        memcpy(value, vector_register(hart, number), size);
    else if (size > 0)
        memcpy(value, &(uint64_t){read_scalar(hart, number)}, size);
    return size;
}

/* vl and vtype change as by vsetvl, so that they always fit each other. */
static void write_vector_csr(struct vector_state *v, uint64_t number, uint64_t value)
{
    if (number == GDB_VSTART)
        v->vstart = (uint16_t)(value % (8U * v->vlenb));
    else if (number == GDB_VXSAT)
        v->vcsr = (uint8_t)((v->vcsr & ~VXSAT) | (value & VXSAT));
    else if (number == GDB_VXRM)
        v->vcsr = (uint8_t)((v->vcsr & VXSAT) | (value & VXRM_MASK) << VXRM_SHIFT);
    else if (number == GDB_VCSR)
        v->vcsr = value & VCSR_MASK;
    else if (number == GDB_VL)
        vector_configure(v, value, vector_vtype(v));
    else if (number == GDB_VTYPE)
        vector_configure(v, v->vl, value);
}

/* The value must have its size. Bits that the register lacks are dropped. */
static void register_write(struct hart *hart, uint64_t number, const uint8_t *value)
{
    hart->vector.used |= number >= GDB_V0;
    if (vector_register(hart, number)) {
        memcpy(vector_register(hart, number), value, hart->vector.vlenb);
        return;
    }
    uint64_t bits = 0;
    memcpy(&bits, value, register_size(hart, number));
    if (number < GDB_PC)
        hart_set(hart, (unsigned)number, bits);
    else if (number == GDB_PC)
        hart->pc = bits & ~(addr_t)1;
    else if (number < GDB_FFLAGS)
        hart->reg[REG_F0 + number - GDB_F0] = bits;
    else if (number >= GDB_VSTART)
        write_vector_csr(&hart->vector, number, bits);
    if (number == GDB_FFLAGS || number == GDB_FCSR)
        hart->fflags = bits & FFLAGS_MASK;
    if (number == GDB_FRM || number == GDB_FCSR)
        hart->frm = (number == GDB_FCSR ? bits >> FCSR_FRM_SHIFT : bits) & FRM_MASK;
}

/* Requests */

static bool reply_register(const struct gdb_stub *s, uint64_t number)
{
    uint8_t value[GDB_REGISTER_BYTES_MAX];
    size_t size = register_read(&s->thread->hart, number, value);
    reply_hex(s->reply, value, size);
    return size > 0;
}

void serve_read_general_registers(struct gdb_stub *s)
{
    for (unsigned number = 0; number < GDB_GENERAL_REGISTERS; number++)
        reply_register(s, number);
}

void serve_read_register(struct gdb_stub *s)
{
    uint64_t number = request_number(&s->request);
    if (s->request.is_malformed || !reply_register(s, number))
        gdb_answer(s, false, ERROR_INVALID);
}

static bool take_register(struct gdb_stub *s, uint64_t number)
{
    uint8_t old[GDB_REGISTER_BYTES_MAX], value[GDB_REGISTER_BYTES_MAX];
    size_t size = register_read(&s->thread->hart, number, old);
    if (size == 0 || request_hex(&s->request, value, size) < size || s->request.is_malformed)
        return false;
    if (memcmp(old, value, size) != 0) {
        register_write(&s->thread->hart, number, value);
        debugger_note_change(s->debugger);
    }
    return true;
}

void serve_write_general_registers(struct gdb_stub *s)
{
    unsigned number = 0;
    while (number < GDB_GENERAL_REGISTERS && take_register(s, number))
        number++;
    gdb_answer(s, number == GDB_GENERAL_REGISTERS, ERROR_INVALID);
}

void serve_write_register(struct gdb_stub *s)
{
    uint64_t number = request_number(&s->request);
    request_expect(&s->request, "=");
    gdb_answer(s, take_register(s, number), ERROR_INVALID);
}

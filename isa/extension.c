/* Recognises instructions that machine.def lacks, so that a message can say what to leave out. */
#include "isa/encoding.h"
#include "isa/insn.h"

#define FUSED (FIELD(6, 4, 4) | FIELD(1, 0, 3)) /* the four multiply-add opcodes */

/* The first entry that fits wins; a null name marks words that belong to no extension. */
static const struct {
    const char *name;
    uint64_t encoding;
} known[] = {
    {"Q", LOADFP | F3(4)},
    {"Q", STOREFP | F3(4)},
    {"Q", OPFP | FMT(3)},
    {"Q", OPFP | F5(0x08) | R2(3)},
    {"Q", FUSED | FMT(3)},
    {"Zfbfmin", FP_S(0x08) | R2(6)},
    {"Zfbfmin", FP_H(0x08) | R2(8)},

    {"Zvk", MAJOR(0x77)},
    {"Zvbc", MAJOR(0x57) | F5(0x06) | FIELD(13, 12, 2)}, /* vclmul, vclmulh */
    {"Zvfbfmin", VFCVT(0x0d) | F3(1)},
    {"Zvfbfmin", VFCVT(0x1d) | F3(1)},
    {"Zvfbfwma", OPV(0x3b) | FIELD(13, 12, 1)},

    {"Zbkb", OP | F7(0x04) | F3(4)},      /* pack */
    {"Zbkb", OP | F7(0x04) | F3(7)},      /* packh */
    {"Zbkb", OP32 | F7(0x04) | F3(4)},    /* packw */
    {"Zbkb", OPIMM | F12(0x687) | F3(5)}, /* brev8 */
    {"Zbkx", OP | F7(0x14) | F3(2)},
    {"Zbkx", OP | F7(0x14) | F3(4)},
    {"Zknh", OPIMM | F3(1) | FIELD(31, 23, 0x20)},
    {"Zksh", OPIMM | F3(1) | FIELD(31, 21, 0x84)},
    {"Zknd", OPIMM | F3(1) | F12(0x300)},          /* aes64im */
    {"Zkne", OPIMM | F3(1) | FIELD(31, 24, 0x31)}, /* aes64ks1i */
    {"Zkne", OP | F3(0) | F7(0x3f)},               /* aes64ks2 */
    {"Zkne", OP | F3(0) | F7(0x19)},
    {"Zkne", OP | F3(0) | F7(0x1b)},
    {"Zknd", OP | F3(0) | F7(0x1d)},
    {"Zknd", OP | F3(0) | F7(0x1f)},
    {"Zksed", OP | F3(0) | FIELD(29, 25, 0x18)},
    {"Zksed", OP | F3(0) | FIELD(29, 25, 0x1a)},

    {"Zacas", AMO | F5(0x05)},
    {"Zabha", AMO | FIELD(14, 13, 0)},

    {"privileged", SYSTEM | FIELD(13, 12, 0)},
    {"Zkr", SYSTEM | F12(0x015)},
    {NULL, SYSTEM | FIELD(31, 26, 0x30)},      /* a write to a read-only register, such as unimp */
    {"privileged", SYSTEM | FIELD(28, 28, 1)}, /* supervisor and machine registers */
    {"privileged", SYSTEM | FIELD(29, 29, 1)}, /* hypervisor registers */

    {"custom", MAJOR(0x0b)},
    {"custom", MAJOR(0x2b)},
    {"custom", MAJOR(0x5b)},
    {"custom", MAJOR(0x7b)},
};

const char *missing_extension(uint32_t word)
{
    for (size_t i = 0; i < COUNT_OF(known); i++)
        if (FITS(word, known[i].encoding))
            return known[i].name;
    return NULL;
}

/* The macros in which machine.def writes encodings. An encoding is a set of fixed fields joined by
 * `|`: a mask in the upper half of 64 bits, and in the lower half what the masked word must be. */
#ifndef ISA_ENCODING_H
#define ISA_ENCODING_H

#include "util/base.h"

#define FIELD(high, low, value) ((((UINT64_C(2) << ((high) - (low))) - 1) << 32 | (value)) << (low))
#define MASK_OF(encoding) ((uint32_t)((encoding) >> 32))
#define MATCH_OF(encoding) ((uint32_t)(encoding))
#define FITS(word, encoding) (((word)&MASK_OF(encoding)) == MATCH_OF(encoding))

#define ANY_WORD UINT64_C(0)
#define NO_ENCODING WORD(0) /* no operation of 32 bits has zeros in its low two */
#define WORD(value) FIELD(31, 0, value)
#define MAJOR(value) FIELD(6, 0, value)
#define F3(value) FIELD(14, 12, value)
#define F5(value) FIELD(31, 27, value)
#define F6(value) FIELD(31, 26, value)
#define F7(value) FIELD(31, 25, value)
#define F12(value) FIELD(31, 20, value)
#define FMT(value) FIELD(26, 25, value)
#define R1(value) FIELD(19, 15, value)
#define R2(value) FIELD(24, 20, value)
#define VM(value) FIELD(25, 25, value)

/* The major opcodes that several instructions share, under the specification's names. */
#define LOAD MAJOR(0x03)
#define LOADFP MAJOR(0x07)
#define MISCMEM MAJOR(0x0f)
#define OPIMM MAJOR(0x13)
#define OPIMM32 MAJOR(0x1b)
#define STORE MAJOR(0x23)
#define STOREFP MAJOR(0x27)
#define AMO MAJOR(0x2f)
#define OP MAJOR(0x33)
#define OP32 MAJOR(0x3b)
#define OPFP MAJOR(0x53)
#define BRANCH MAJOR(0x63)
#define SYSTEM MAJOR(0x73)

#define AMO_W(funct5) (AMO | F3(2) | F5(funct5))
#define AMO_D(funct5) (AMO | F3(3) | F5(funct5))
#define FP_S(funct5) (OPFP | FMT(0) | F5(funct5))
#define FP_D(funct5) (OPFP | FMT(1) | F5(funct5))
#define FP_H(funct5) (OPFP | FMT(2) | F5(funct5))
#define CBO(funct12) (MISCMEM | F3(2) | FIELD(11, 7, 0) | F12(funct12))
#define PREFETCH(kind) (OPIMM | F3(6) | FIELD(11, 7, 0) | R2(kind))
#define MOP (SYSTEM | F3(4) | FIELD(31, 31, 1) | FIELD(29, 28, 0))

/* Vector instructions. A load or store has its addressing mode in the bits below nf. */
#define OPCFG (MAJOR(0x57) | F3(7))
#define OPV(funct6) (MAJOR(0x57) | F6(funct6))
#define VFCVT(kind) (OPV(0x12) | R1(kind))
#define VLOAD(mop) (LOADFP | FIELD(28, 26, mop))
#define VSTORE(mop) (STOREFP | FIELD(28, 26, mop))

/* Compressed instructions: a quadrant with its funct3, and the formats that need more. */
#define C0(funct3) (FIELD(1, 0, 0) | FIELD(15, 13, funct3))
#define C1(funct3) (FIELD(1, 0, 1) | FIELD(15, 13, funct3))
#define C2(funct3) (FIELD(1, 0, 2) | FIELD(15, 13, funct3))
#define CA(upper, lower) (FIELD(12, 10, upper) | FIELD(6, 5, lower))
#define CB0(kind) (C0(4) | FIELD(12, 10, kind))
#define CU(kind) (C1(4) | CA(7, 3) | FIELD(4, 2, kind))
#define CR(bit12) (C2(4) | FIELD(12, 12, bit12))

#endif

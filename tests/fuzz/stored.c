/* Programs, and the binary formats that the simulator stores. A mutation would only spoil a
 * checksum or a compressed stream, so the inputs are plain contents, and are packed here. */
#include <endian.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#include "study/livepoints/general/contents.h"
#include "study/livepoints/general/general.h"
#include "study/livepoints/general/shared-rounds.h"
#include "study/livepoints/simulator.h"
#include "tests/fuzz/fuzz.h"
#include "tools/catalogue.h"

/* As docs/formats.md lays an archive out. */
enum {
    HEADER_BYTES = 28,
    SUMMARY_BYTES = 8,
    CHECKSUM_BYTES = 4,
};

static void append(struct bytes *bytes, const void *data, size_t size)
{
    memcpy(bytes_extend(bytes, size), data, size);
}

/* Adds the checksum, and frees the bytes. */
static const char *save_archive(struct bytes *bytes)
{
    put_fixed(bytes, crc32_z(0, bytes->data, bytes->size), CHECKSUM_BYTES);
    const char *path = save("archive", (struct input){bytes->data, bytes->size});
    bytes_free(bytes);
    return path;
}

/* A zlib stream of one stored block (RFC 1950 and 1951), which is much quicker than deflate(). */
static void append_stream(struct bytes *bytes, struct input plain)
{
    uint16_t size = (uint16_t)min_u64(plain.size, UINT16_MAX);
    append(bytes, "\x78\x01\x01", 3);
    put_fixed(bytes, size, sizeof size);
    put_fixed(bytes, (uint16_t)~size, sizeof size);
    append(bytes, plain.data, size);
    uint32_t sum = htobe32((uint32_t)adler32(1, plain.data, size));
    append(bytes, &sum, sizeof sum);
}

/* The input is a header, a summary, and then the stream's contents. */
static void append_packed(struct bytes *bytes, struct input input)
{
    size_t start = HEADER_BYTES + SUMMARY_BYTES;
    append(bytes, input.data, HEADER_BYTES);
    append_stream(bytes, (struct input){input.data + start, input.size - start});
    append(bytes, input.data + HEADER_BYTES, SUMMARY_BYTES);
}

static const char *pack(struct input input)
{
    if (input.size < HEADER_BYTES + SUMMARY_BYTES)
        return save("archive", input);
    struct bytes bytes = {0};
    append_packed(&bytes, input);
    return save_archive(&bytes);
}

/* A replay touches nothing on the host, so it may run. */
#define REPLAY(...) SIMULATE("sim-fast", "-engine", "interp", "-max:inst", "20000", __VA_ARGS__)

/* Only the checksum is made right. */
static void fuzz_archive(struct input input)
{
    struct bytes bytes = {0};
    append(&bytes, input.data, input.size);
    const char *path = save_archive(&bytes);
    if (archive_detect(path))
        REPLAY(path);
}
TARGET(archive, NULL);

static void fuzz_recording(struct input input)
{
    const char *path = pack(input);
    if (archive_detect(path))
        REPLAY(path);
}
TARGET(recording, NULL);

static void fuzz_checkpoint(struct input input)
{
    REPLAY("-chkpt", pack(input), FIXTURE("tour.eio"));
}
TARGET(checkpoint, NULL);

/* One of version 2, with a library and an open region. */
static void fuzz_checkpoint_2(struct input input)
{
    REPLAY("-roi:function", "work", "-chkpt", pack(input), FIXTURE("timed.eio"));
}
TARGET(checkpoint_2, NULL);

/* One of version 3, from several cores, with an open file of every kind. */
static void fuzz_checkpoint_3(struct input input)
{
    REPLAY("-chkpt", pack(input), FIXTURE("opened.eio"));
}
TARGET(checkpoint_3, NULL);

/* One of version 4, with a process in every state. */
static void fuzz_checkpoint_4(struct input input)
{
    REPLAY("-chkpt", pack(input), FIXTURE("family.eio"));
}
TARGET(checkpoint_4, NULL);

/* One of version 5, with pages that have not been written. */
static void fuzz_checkpoint_5(struct input input)
{
    SIMULATE("sim-cache", "-engine", "interp", "-page:zero", "-max:inst", "2000", "-chkpt",
             pack(input), FIXTURE("pages.eio"));
}
TARGET(checkpoint_5, NULL);

/* One of version 6, of a bare-metal program for RV32. */
static void fuzz_checkpoint_6(struct input input)
{
    REPLAY("-chkpt", pack(input), FIXTURE("rv32.eio"));
}
TARGET(checkpoint_6, NULL);

/* One instruction has the symbols and the line table looked up, and can do nothing to the host. */
static void fuzz_elf(struct input input)
{
    const char *path = save("program", input);
    if (!archive_detect(path))
        SIMULATE("sim-profile", "-engine", "interp", "-all", "-sandbox", ".", "-max:inst", "1",
                 path);
}
TARGET(elf, NULL);

static void fuzz_profile(struct input input)
{
    SIMULATE("sim-sample", "-j", "1", "-statistical:length", "1000", "-statistical:read",
             pack(input));
}
TARGET(profile, NULL);

static struct point_library *library;
static struct design design;

static void open_library(void)
{
    library = library_open(FIXTURE("eventful.points"));
    design.options = tool_options(tool_named(NULL));
}

/* The fixture's parts, then one more, and then this directory. */
static const char *save_library(struct input part, struct input input)
{
    uint64_t place = archive_summary(library->archive);
    struct bytes bytes = {0}, directory = {0};
    archive_read_part(library->archive, 0, bytes_extend(&bytes, place), place);
    if (part.size > 0)
        append(&bytes, part.data, part.size);
    put_fixed(&directory, input.size, sizeof(uint64_t));
    append(&directory, input.data, input.size);
    append_stream(&bytes, (struct input){directory.data, directory.size});
    bytes_free(&directory);
    put_fixed(&bytes, place + part.size, SUMMARY_BYTES);
    return save_archive(&bytes);
}

/* The input is the directory; the points are the fixture's. */
static void fuzz_library(struct input input)
{
    SIMULATE("sim-sample", "-j", "1", "-points:read", save_library((struct input){0}, input));
}
TARGET(library, open_library);

static void fuzz_point(struct input input)
{
    struct machine_set *machines = machine_set_create(&design, 1, 1);
    struct point_simulator *simulator = point_simulator_create(library, machines);
    point_simulate(simulator, &(struct bytes){.data = (uint8_t *)input.data, .size = input.size},
                   false);
    point_simulator_destroy(simulator);
    machine_set_destroy(machines);
}
TARGET(point, open_library);

static void open_general_library(void)
{
    library = library_open(FIXTURE("general.points"));
    design.options = tool_options(tool_named(NULL));
    options_parse_text((struct options *)design.options, "-roi -engine interp", "the fuzzer");
}

static void fuzz_general_library(struct input input)
{
    fuzz_library(input);
}
TARGET(general_library, open_general_library);

static void open_library_with_hashes(void)
{
    open_general_library();
    library_close(library);
    library = library_open(FIXTURE("general-7.points"));
}

static void open_flex_library(void)
{
    library = library_open(FIXTURE("flex-7.points"));
}

static void fuzz_flex_library(struct input input)
{
    fuzz_library(input);
}
TARGET(flex_library, open_flex_library);

/* Measures the first point's round, with this in place of its checkpoint or of the segment before
 * it.
 */
static void measure_with(struct input part, bool is_segment)
{
    struct input directory = {library->directory.data, library->directory.size};
    struct point_library *forged = library_open(save_library(part, directory));
    struct general_contents *g = forged->general;
    *(is_segment ? &g->segment[0].bytes : &g->point[0].checkpoint) =
        (struct file_part){archive_summary(library->archive), part.size};
    struct launch launch = {.argv = (char *[]){(char *)forged->path, NULL}, .stdio = {-1, -1, -1}};
    general_prepare_launch(forged, &launch);
    struct sim *sim = sim_create(&design, 1, &launch);
    struct bytes result = {0};
    sim_restore_length(sim, forged->length);
    round_measure(sim, forged, g->point[0].round, &result);
    bytes_free(&result);
    sim_destroy(sim);
    library_close(forged);
}

static void fuzz_general_point(struct input input)
{
    if (input.size < HEADER_BYTES + SUMMARY_BYTES)
        return;
    struct bytes bytes = {0};
    append_packed(&bytes, input);
    put_fixed(&bytes, 0, CHECKSUM_BYTES);
    measure_with((struct input){bytes.data, bytes.size}, false);
    bytes_free(&bytes);
}
TARGET(general_point, open_library_with_hashes);

static void fuzz_segment(struct input input)
{
    measure_with(input, true);
}
TARGET(segment, open_general_library);

/* A compact library of version 4 has every field of the directory. */
static void open_library_4(void)
{
    library = library_open(FIXTURE("pages.points"));
}

static void fuzz_library_4(struct input input)
{
    fuzz_library(input);
}
TARGET(library_4, open_library_4);

/* One of version 4, with vector state. */
static void fuzz_checkpoint_vectors(struct input input)
{
    REPLAY("-chkpt", pack(input), FIXTURE("vectors.eio"));
}
TARGET(checkpoint_vectors, NULL);

#define READ_SHARED()                                                                              \
    SIMULATE("sim-sample", "-j", "1", "-engine", "interp", "-points:read",                         \
             FIXTURE("general.points"), "-points:share", ".")

static glob_t first_piece;

/* Its name has a hash of this binary, so a run has to tell it. */
static void find_first_piece(void)
{
    READ_SHARED();
    if (glob("*-0.round", 0, NULL, &first_piece) != 0)
        panic("-points:share has stored no round");
}

/* The input is the numbers of the first piece. Its two halves are also merged. */
static void fuzz_shared_round(struct input input)
{
    struct bytes merged = {0}, plain = {0}, file = {0};
    size_t half = input.size / 2;
    shared_round_merge(cursor_at(input.data, half), cursor_at(input.data + half, input.size - half),
                       &merged);
    bytes_free(&merged);

    append(&plain, "\x89SIM\r\n\x1a\nround\0\0\0\0\0\0\0\0\0\0\0\1\0\0\0", HEADER_BYTES);
    put_fixed(&plain, 0, SUMMARY_BYTES);
    put_fixed(&plain, strtoull(first_piece.gl_pathv[0], NULL, 16), sizeof(uint64_t));
    append(&plain, input.data, input.size);
    append_packed(&file, (struct input){plain.data, plain.size});
    bytes_free(&plain);
    if (rename(save_archive(&file), first_piece.gl_pathv[0]) == 0)
        READ_SHARED();
}
TARGET(shared_round, find_first_piece);

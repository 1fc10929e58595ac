"""Each program's command and input files, for the parameters that ../suite.txt gives."""
import itertools
import struct
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from suite import media, problems, source, text

GUESTS = Path(__file__).resolve().parent / "guests"
ARCHIVE_BYTES_MAX = 32 << 20


@dataclass(frozen=True)
class Recipe:
    command: str  # words apart by spaces; the program's path is within Debian's tree
    files: Mapping[str, str | bytes]
    environment: dict[str, str] = field(default_factory=dict)
    stream: str = "stdout"  # the output that is checked


def first(count: int, pieces: Iterator[str]) -> str:
    return "".join(itertools.islice(pieces, count))


def guest(name: str) -> dict[str, str]:
    return {name: (GUESTS / name).read_text()}


def measurements(random: Random) -> Iterator[bytes]:
    """Binary records of a time, a channel, a count and a level that drifts."""
    level = 20.0
    for tick in itertools.count():
        level += random.gauss(0, 0.05)
        yield struct.pack("<IHHf", 10 * tick, tick % 8, int(random.expovariate(0.02)), level)


def archive(random: Random, size: int) -> bytes:
    """Like a backup: files of prose, logs, source, mail and binary records, in turn."""
    texts = (text.prose, text.web_log, source.c_source, text.mail)
    kinds = [*(map(str.encode, kind(random)) for kind in texts), measurements(random)]
    data, turns = bytearray(), itertools.cycle(kinds)
    while len(data) < size:
        kind, end = next(turns), len(data) + random.uniform(0.1, 0.2) * min(size, 2 << 20)
        while len(data) < end:
            data += next(kind)
    return bytes(data[:size])


def perl(random: Random, messages: int) -> Recipe:
    return Recipe("/usr/bin/perl mail.pl mailbox",
                  guest("mail.pl") | {"mailbox": first(messages, text.mail(random))},
                  {"PERL_HASH_SEED": "1"})


def cc1(random: Random, functions: int) -> Recipe:
    return Recipe("/usr/libexec/gcc/riscv64-linux-gnu/14/cc1 -quiet -nostdinc -O2 -march=rv64gc "
                  "-mabi=lp64d -frandom-seed=1 input.c -o -",
                  {"input.c": first(functions, source.c_source(random))})


def xz(random: Random, kilobytes: int) -> Recipe:
    return Recipe("/usr/bin/xz -6 --threads=1 --stdout archive",
                  {"archive": archive(random, kilobytes << 10)})


def bzip2(random: Random, kilobytes: int) -> Recipe:
    """bzip2 remembers only 900 kB, so naming a long file again is as good as a longer file."""
    copies = -(-(kilobytes << 10) // ARCHIVE_BYTES_MAX)
    return Recipe("/usr/bin/bzip2 -9 --stdout" + " archive" * copies,
                  {"archive": archive(random, (kilobytes << 10) // copies)})


def python3(random: Random, lines: int) -> Recipe:
    return Recipe("/usr/bin/python3 -B -S visits.py access.log",
                  guest("visits.py") | {"access.log": first(lines, text.web_log(random))},
                  {"PYTHONHASHSEED": "1"})


def sqlite3(random: Random, orders: int) -> Recipe:
    return Recipe("/usr/bin/sqlite3 --batch --bail --init shop.sql :memory: .quit",
                  guest("shop.sql") | text.shop(random, orders))


def gnugo(random: Random, board: int, level: int, moves: int) -> Recipe:
    return Recipe(f"/usr/bin/gnugo --mode gtp --seed 1 --level {level} --never-resign "
                  "--gtp-input games.gtp", {"games.gtp": problems.go_games(random, board, moves)})


def x264(random: Random, width: int, height: int, frames: int) -> Recipe:
    return Recipe("/usr/bin/x264 --quiet --no-progress --threads 1 --preset medium --crf 23 "
                  "--demuxer y4m --output - video.y4m",
                  {"video.y4m": media.video(random, width, height, frames)})


def povray(random: Random, width: int, objects: int) -> Recipe:
    """The picture is a BMP file, which does not hold the date."""
    return Recipe(f"/usr/bin/povray +Iscene.pov +W{width} +H{width * 3 // 4} +WT1 +FB +O- -A -D -V",
                  {"scene.pov": media.scene(random, objects)})


def glpsol(random: Random, markets: int, periods: int) -> Recipe:
    """Its standard output always has the time taken, so the solution goes to the other stream."""
    return Recipe("/usr/bin/glpsol --lp plan.lp --output /dev/stderr",
                  {"plan.lp": problems.supply_plan(random, markets, periods)}, stream="stderr")


def lua(random: Random, side: int, orders: int) -> Recipe:
    return Recipe("/usr/bin/lua5.4 couriers.lua orders.txt",
                  guest("couriers.lua") | {"orders.txt": problems.deliveries(random, side, orders)})


def flac(random: Random, beats: int) -> Recipe:
    return Recipe("/usr/bin/flac -8 --verify --totally-silent --no-seektable --stdout music.wav",
                  {"music.wav": media.music(random, beats)})


RECIPES: dict[str, Callable[..., Recipe]] = {
    "perl": perl, "cc1": cc1, "xz": xz, "bzip2": bzip2, "python3": python3, "sqlite3": sqlite3,
    "gnugo": gnugo, "x264": x264, "povray": povray, "glpsol": glpsol, "lua": lua, "flac": flac}


def recipe(name: str, parameters: tuple[int, ...]) -> Recipe:
    """The program's name is the seed."""
    return RECIPES[name](Random(name), *parameters)

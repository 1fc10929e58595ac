"""Video, music and a scene to render.

Python is slow at one sample at a time, so signals are added as long integers that hold a sample in
each byte or pair of bytes. The amplitudes leave room, so that no sum carries into its neighbour."""
import io
import math
import wave
from collections.abc import Iterable
from random import Random

FRAMES_IN_SHOT = 40
MUTED = bytes(96 + value // 4 for value in range(256))  # keeps colours near grey
RATE = 44100
BEAT = RATE // 5  # samples
PENTATONIC = [octave * 12 + step for octave in range(-2, 2) for step in (0, 3, 5, 7, 10)]


def as_integer(samples: bytes) -> int:
    return int.from_bytes(samples, "little")


def noise(random: Random, size: int, limit: int) -> bytes:
    return random.randbytes(size).translate(bytes(byte * limit // 256 for byte in range(256)))


def texture(random: Random, width: int, height: int) -> list[bytes]:
    """Rows of values below 225: a sum of random blocks of many sizes, the larger the stronger,
    which has edges and a falling spectrum as photographs do."""
    total = 0
    for side, limit in ((97, 70), (53, 55), (23, 40), (11, 28), (5, 18), (2, 14)):
        rows = []
        for _ in range(height // side + 1):
            values = noise(random, width // side + 3, limit)
            row = b"".join(bytes([value]) * side for value in values)
            start, slant = random.randrange(side), random.random()
            rows += [row[start + int(y * slant):][:width] for y in range(side)]
        total += as_integer(b"".join(rows[:height]))
    plane = total.to_bytes(width * height, "little")
    return [plane[y * width:(y + 1) * width] for y in range(height)]


class Shot:
    """A camera pans over a background, by half pixels, while textured discs cross it."""

    def __init__(self, random: Random, width: int, height: int) -> None:
        self.width, self.height = width, height
        margin = 5 * FRAMES_IN_SHOT
        self.planes = [texture(random, 2 * width + margin, 2 * height + margin) for _ in range(3)]
        self.pan = random.randint(1, 5), random.randint(0, 3)
        self.discs = [(random.uniform(0, width), random.uniform(0, height), random.uniform(-4, 4),
                       random.uniform(-3, 3), random.uniform(0.05, 0.2) * height) for _ in range(6)]

    def plane(self, number: int, frame: int) -> bytes:
        shrink = 2 if number else 1  # Colour has half the resolution.
        width, height, step = self.width // shrink, self.height // shrink, 2 * shrink
        source, left, top = self.planes[number], self.pan[0] * frame, self.pan[1] * frame
        rows = [bytearray(source[top + step * y][left::step][:width]) for y in range(height)]
        for x, y, dx, dy, size in self.discs:
            centre_x = int(x + dx * frame) // shrink % width
            centre_y, radius = int(y + dy * frame) // shrink % height, int(size) // shrink
            for row in range(max(0, centre_y - radius), min(height, centre_y + radius)):
                half = math.isqrt(radius ** 2 - (row - centre_y) ** 2)
                first, last = max(0, centre_x - half), min(width, centre_x + half)
                skin = source[shrink * (row - centre_y + radius)][::-shrink]
                rows[row][first:last] = skin[first - centre_x + radius:last - centre_x + radius]
        return b"".join(rows).translate(MUTED if number else None)


def video(random: Random, width: int, height: int, frames: int) -> bytes:
    """In YUV4MPEG2 format, with a sensor's noise and a cut after every shot."""
    parts = [f"YUV4MPEG2 W{width} H{height} F25:1 Ip A1:1 C420jpeg\n".encode()]
    for first in range(0, frames, FRAMES_IN_SHOT):
        shot = Shot(random, width, height)
        for frame in range(min(FRAMES_IN_SHOT, frames - first)):
            clean = b"".join(shot.plane(number, frame) for number in range(3))
            noisy = as_integer(clean) + as_integer(noise(random, len(clean), 5))
            parts += [b"FRAME\n", noisy.to_bytes(len(clean), "little")]
    return b"".join(parts)


def signed_samples(samples: Iterable[float]) -> int:
    """The sum of sample[i] * 2^(16 i)."""
    shifted = b"".join((round(sample) + 0x8000).to_bytes(2, "little") for sample in samples)
    return as_integer(shifted) - as_integer(b"\x00\x80" * (len(shifted) // 2))


def plucked_note(random: Random, semitones: int) -> int:
    """Four beats of the Karplus-Strong string, in stereo, with an amplitude of at most 2,500."""
    period = round(RATE / 440 / 2 ** (semitones / 12))
    string = [random.uniform(-2500, 2500) for _ in range(period + 1)]
    while len(string) < 4 * BEAT:
        string.append(0.498 * (string[-period] + string[-period - 1]))
    left = random.uniform(0.2, 0.8)
    return signed_samples(sample * share for sample in string for share in (left, 1 - left))


def music(random: Random, beats: int) -> bytes:
    """A WAV file of CD quality: up to three notes start on each beat, over a little hiss."""
    notes = [plucked_note(random, semitones) for semitones in PENTATONIC]
    size = 4 * BEAT  # bytes
    middle, sounding, parts = as_integer(b"\x00\x80" * (size // 2)), 0, []
    for _ in range(beats):
        sounding += sum(random.sample(notes, random.randint(1, 3)))
        hiss = bytearray(size)
        hiss[::2] = noise(random, size // 2, 8)
        # With the middle added every sample is positive; inverting its top bit takes that off.
        mixed = sounding + middle + as_integer(hiss)
        sounding, beat = mixed >> 8 * size, mixed & ((1 << 8 * size) - 1)
        parts.append((beat ^ middle).to_bytes(size, "little"))
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((2, 2, RATE, 0, "NONE", ""))
        writer.writeframes(b"".join(parts))
    return file.getvalue()


STAGE = """\
#version 3.7;
global_settings { assumed_gamma 1 max_trace_level 6 }
camera { location <0, 5, -11> look_at <0, 0.5, 0> right x * image_width / image_height angle 55 }
light_source { <-8, 12, -9> rgb 0.9 area_light <2, 0, 0>, <0, 0, 2>, 3, 3 adaptive 1 }
light_source { <9, 7, -4> rgb <0.3, 0.3, 0.4> }
sky_sphere { pigment { bozo turbulence 0.6 scale 0.3
                       color_map { [0.4 rgb <0.3, 0.5, 0.9>] [0.8 rgb 1] } } }
plane { y, 0 pigment { checker rgb 0.8, rgb 0.25 } normal { bumps 0.1 scale 0.3 }
        finish { reflection 0.15 } }
"""
SHAPES = ["sphere { 0, 1", "torus { 0.75, 0.25 rotate x * 70", "cone { -y, 0.8, y, 0.1",
          "superellipsoid { <0.3, 0.3> scale 0.8",
          "difference { box { -0.8, 0.8 } sphere { 0, 1 }",
          "blob { threshold 0.5 sphere { -0.4 * x, 1, 1 } sphere { <0.5, 0.3, 0>, 0.9, 1 }"]
MATERIALS = ["pigment {{ rgb {0} }} finish {{ phong 0.8 }}",
             "pigment {{ rgb {0} }} finish {{ metallic specular 0.6 reflection 0.6 }}",
             "pigment {{ rgb {0} filter 0.85 }} finish {{ reflection 0.1 }} interior {{ ior 1.5 }}",
             "pigment {{ marble turbulence 0.8 color_map {{ [0 rgb {0}] [1 rgb 0.9] }} }}",
             "pigment {{ wood turbulence 0.1 scale 0.2 color_map {{ [0 rgb {0}] [1 rgb 0.2] }} }}",
             "pigment {{ rgb {0} }} normal {{ granite 0.4 }}"]


def scene(random: Random, objects: int) -> str:
    """In POV-Ray's language: solids of glass, metal, stone and wood on a floor."""
    lines = []
    for _ in range(objects):
        colour = "<{:.2f}, {:.2f}, {:.2f}>".format(*(random.uniform(0.2, 1) for _ in range(3)))
        size = random.uniform(2, 5) / math.sqrt(objects)
        lines.append(f"{random.choice(SHAPES)} {random.choice(MATERIALS).format(colour)} "
                     f"rotate y * {random.randrange(360)} scale {size:.2f} translate "
                     f"<{random.uniform(-6, 6):.2f}, {size:.2f}, {random.uniform(-4, 7):.2f}> }}\n")
    return STAGE + "".join(lines)

"""Usage: layers.py FILE...

Checks that includes point one way, as docs/architecture.md draws it, and that the state of a core
model stays in its folder."""
import re
import sys
from fnmatch import fnmatch
from pathlib import Path

# Each layer's files, and the layers that it rests on. It may use those and all below them. A file
# belongs to the first layer that names it, and a layer can only rest on earlier ones.
LAYERS = {
    "util": ("util/*", ""),
    "options": ("options/* presets.inc", "util"),
    "stats": ("stats.*", "options"),
    "memory": ("os/memory/memory.h os/memory/page-table.h", "stats"),
    "isa": ("isa/* machine.def", "memory"),
    "jit": ("jit/*", "isa"),
    "os": ("os/* loader.*", "isa"),
    "fast": ("sim-fast.* engines.*", "jit os"),
    "phases": ("bbv.* phase.*", "isa"),
    "sram": ("sram.* cache.h mem/cache/request.h mem/cache/backing.h mem/cache/channel.h "
             "mem/cache/classify.h", "stats"),
    "models": ("models/*", "sram isa"),
    "components": ("cache.c bpred.* branch/* mem/*", "models"),
    "core": ("core/* power/* warm/*", "components os"),
    "sample": ("sim/* estimate/* sample/*", "core fast phases"),
    "report": ("report/*", "sample"),
    "probe": ("probe/*", "report"),
    "tools": ("tools/*", "probe"),
    "study": ("study/*", "tools"),
    "main": ("sim-sample.c packaging/*", "study"),
}
# The folders of core/ that hold no pipeline's state, so that any file may use their headers.
PUBLIC = ("chip", "exec")
# The folders that any model may use. Other files may only read their options, through config.h.
LIBRARIES = ("common", "frontend", "lsu")


def layer_of(path: str) -> str | None:
    return next((name for name, (patterns, _) in LAYERS.items()
                 if any(fnmatch(path, pattern) for pattern in patterns.split())), None)


def core_folder(path: str) -> str | None:
    """The core model that a file belongs to, or "common" for the library that the models share."""
    parts = path.split("/")
    return parts[1] if len(parts) > 2 and parts[0] == "core" and parts[1] not in PUBLIC else None


def is_private(header: str, path: str) -> bool:
    """A model's headers are for that model alone, and the library's are for any model."""
    owner, user = core_folder(header), core_folder(path)
    if owner in LIBRARIES:
        return user is None and not header.endswith("/config.h")
    return owner is not None and owner != user


def complaints(path: str, usable: dict[str, set[str]]) -> list[str]:
    layer = layer_of(path)
    if layer is None:
        return [f"{path}: error: it is in no layer; add it to {__file__}"]
    includes = re.findall(r'^\s*#\s*include "(.*)"', Path(path).read_text(), re.M)
    return ([f"{path}: error: the layer '{layer}' may not include {header}"
             for header in includes if layer_of(header) not in usable[layer]] +
            [f"{path}: error: {header} is private to a core model; use core/core.h"
             for header in includes if is_private(header, path)])


def main() -> int:
    usable: dict[str, set[str]] = {}
    for name, (_, below) in LAYERS.items():
        usable[name] = {name}.union(*(usable[lower] for lower in below.split()))
    found = [complaint for path in sys.argv[1:] for complaint in complaints(path, usable)]
    for complaint in found:
        print(complaint, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())

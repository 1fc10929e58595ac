"""The check that keeps a core model's state to itself."""
import sys

import pytest

from harness import ROOT, execute


@pytest.mark.parametrize("path, header, allowed", [
    ("core/ruu/stage.c", "core/ruu/ruu.h", True),
    ("core/fivestage/stage.c", "core/common/state.h", True),
    ("probe/view.c", "core/model.h", True),
    ("core/fivestage/stage.c", "core/ruu/ruu.h", False),
    ("core/common/stage.c", "core/ruu/ruu.h", False),
    ("core/chip/clock.c", "core/common/state.h", False),
    ("core/machine.c", "core/common/state.h", False),
    ("power/parts.c", "core/ruu/ruu.h", False),
])
def test_only_a_model_includes_its_state(path, header, allowed, tmp_path):
    (tmp_path / path).parent.mkdir(parents=True)
    (tmp_path / path).write_text(f'#include "{header}"\n')
    done = execute([sys.executable, ROOT / ".ci" / "layers.py", path], cwd=tmp_path)
    assert (done.returncode, b"private" in done.stderr) == ((0, False) if allowed else (1, True))

"""What libraries expect around them: cache geometry, topology, thread names and a UTF-8 locale."""
from pathlib import Path

import pytest

from harness import build, sim
from test_linux import assert_passed, cases


@pytest.mark.parametrize("static", [True, False])
def test_the_cases_pass(static, tmp_path):
    has_locale = Path("/usr/lib/locale/C.utf8").is_dir()
    names = [name for name in cases("surroundings.c") if has_locale or name != "utf8"]
    run = sim(build("surroundings.c", static=static), *names, cwd=tmp_path)
    assert_passed(run, names)
    assert run.json["warnings"] == []


@pytest.mark.parametrize("places, expected", [("ll_caches", b"1 3\n"), ("numa_domains", b"1 3\n"),
                                              ("sockets", b"1 3\n"), ("cores", b"3 1\n")])
def test_openmp_finds_its_places(places, expected):
    run = sim("-cores", 3, "-env", f"OMP_PLACES={places}",
              build("places.c", "-fopenmp", static=False))
    assert run.stdout == expected and "libgomp" not in run.stderr

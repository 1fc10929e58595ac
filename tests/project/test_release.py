"""Whatever a release accepted, printed or stored, this build does too. It may add to it."""
import pytest

import release
from harness import SIM

RELEASES = sorted(release.FIXTURES.glob("release-*"))


def test_there_is_a_release_to_hold_to():
    assert RELEASES


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_nothing_of_a_release_is_lost(folder, tmp_path):
    promised, found = release.read_answers(folder), release.answers(SIM, folder, tmp_path)
    assert list(promised) == list(found)
    lost = [f"{label}: {part} lacks {' '.join(sorted(missing))}"
            for label, parts in promised.items() for part, words in parts.items()
            if (missing := words - found[label].get(part, set()))]
    assert not lost, "\n".join(lost)

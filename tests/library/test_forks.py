import os

import pytest

from korsketch import KorsketchError
from tests.library.helpers import SKETCH_TYPES


def in_a_child(action, wait_for=None):
    """Gives a function that tells whether the action was allowed there."""
    if (child := os.fork()) == 0:
        status = 2
        try:
            if wait_for:
                os.read(wait_for, 1)
            action()
            status = 0
        except KorsketchError:
            status = 1
        finally:
            os._exit(status)
    return lambda: {0: True, 1: False}[os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])]


@pytest.mark.parametrize("sketch_type", SKETCH_TYPES)
def test_a_child_that_releases_first_is_the_only_one(sketch_type):
    sketch, other = sketch_type(), sketch_type()
    assert in_a_child(lambda: sketch.release(1))()
    assert not in_a_child(lambda: sketch.release(1))()
    with pytest.raises(KorsketchError, match="another process"):
        sketch.release(1)
    assert other.release(1).epsilon == 1


def test_a_parent_that_releases_first_keeps_the_later_snapshots_too():
    sketch, (reading, writing) = SKETCH_TYPES[0](), os.pipe()
    forked_before = in_a_child(lambda: sketch.release(1, snapshots=2), reading)
    sketch.release(1, snapshots=2)
    os.write(writing, b"x")
    assert not forked_before() and not in_a_child(lambda: sketch.release(1, snapshots=2))()
    assert sketch.release(1, snapshots=2).epsilon == 1


def test_of_children_that_race_exactly_one_releases():
    sketch, (reading, writing) = SKETCH_TYPES[0](), os.pipe()
    children = [in_a_child(lambda: sketch.release(1), reading) for _ in range(8)]
    os.write(writing, b"x" * 8)
    assert sum(allowed() for allowed in children) == 1

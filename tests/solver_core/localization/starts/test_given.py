import numpy as np
import pytest

from benchmarks.fields import locate, random_field
from solver_core.options import Options
from tests.solver_core.localization.networks import (
    ROOM,
    TAG,
    assert_matches_reference,
    localize,
    position,
)


def test_initial_is_kept_when_sound_and_overruled_when_not():
    field = random_field(300, "ring")
    moved, near = field.moved(), dict(enumerate(field.truth[:-5]))
    solution = locate(moved, initial=near)
    assert solution.fields["start"] == "initial"
    assert_matches_reference(moved, solution)
    folded = np.column_stack([np.abs(field.truth[:, 0] - 0.5), field.truth[:, 1]])
    assert_matches_reference(field, locate(field, initial=dict(enumerate(folded))))


@pytest.mark.parametrize("side", [-3, 3])
def test_a_warm_start_chooses_between_mirror_images(side):
    earlier = {"sensors": {"t": {"position": [3, side]}, "gone": {"position": None}}}
    solution = localize(ROOM, TAG[:2], Options(warm_start=earlier))
    assert position(solution, "t") == pytest.approx([4, side])

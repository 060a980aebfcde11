"""The bytes that stand for trust."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from denoise_cli.image.findings import graded, trust_of


@given(st.floats(0.003, 120))
def test_a_grade_holds_a_trust_to_a_thirtieth(trust):
    assert abs(trust_of(graded(trust)) / trust - 1) < 1 / 30


def test_grades_keep_their_order_and_their_ends():
    assert (np.diff(trust_of(np.arange(256, dtype=np.uint8))) > 0).all()
    assert trust_of(graded(np.float32([0, 1, np.inf]))).tolist() == [0, 1, 124]

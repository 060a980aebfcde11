"""The allocator that Windows uses, on every system."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy._core.multiarray import get_handler_name
from pictures import sample

from denoise_cli import add_noise, restore
from denoise_cli.kernels import compiled
from denoise_cli.runtime.memory import MEGABYTE, block_cache
from denoise_cli.runtime.threads import ordered_map

pytestmark = pytest.mark.skipif(compiled() is None, reason="the C kernels are not in use")
OURS = "denoise_block_cache"


@pytest.fixture(autouse=True)
def needed(monkeypatch):
    monkeypatch.setattr("denoise_cli.runtime.memory.NEEDS_BLOCK_CACHE", True)


@block_cache()
def test_a_freed_block_is_used_again_and_zeros_are_zeros():
    address = np.ones(MEGABYTE, np.uint8).ctypes.data
    zeros = np.zeros(MEGABYTE - 99, np.uint8)
    assert (zeros.ctypes.data, zeros.any(), get_handler_name(zeros)) == (address, False, OURS)


def test_our_threads_use_it_and_the_caller_keeps_its_own():
    before = get_handler_name()
    assert list(ordered_map(lambda _: get_handler_name(), range(2), 2)) == [OURS] * 2
    with pytest.raises(MemoryError), block_cache():
        np.empty(2**62, np.uint8)
    assert get_handler_name() == before != OURS


@given(st.lists(st.sampled_from([0, 9, 2**18, 2**18 + 9, 2**20, 2**22]), max_size=12))
def test_live_arrays_never_share_memory(sizes):
    def churn(first_mark):
        live = {}
        for mark, size in enumerate(sizes, first_mark):
            live[mark] = np.full(size, mark, np.uint8)
            if mark % 3 == 0:
                live[mark].resize(2 * size, refcheck=False)
                live[mark][size:] += mark
            live.pop(mark - 3, None)
            assert all((array == own).all() for own, array in live.items())

    list(ordered_map(churn, [1, 101], 2))


@block_cache()
@pytest.mark.parametrize(("size", "count"), [(2**18, 300), (2**25, 9)])
def test_a_full_cache_drops_its_oldest_blocks(size, count):
    arrays = [np.empty(size, np.uint8) for _ in range(count)]
    newest = arrays[0].ctypes.data
    while arrays:
        arrays.pop()
    assert np.empty(size, np.uint8).ctypes.data == newest


@pytest.mark.parametrize("kind", ["salt-pepper", "random"])
def test_it_changes_no_result(kind, monkeypatch):
    noisy = add_noise(sample("coffee"), 0.2, kind=kind, seed=0)
    cached = restore(noisy, jobs=2).image
    monkeypatch.setattr("denoise_cli.runtime.memory.NEEDS_BLOCK_CACHE", False)
    np.testing.assert_array_equal(cached, restore(noisy, jobs=2).image)

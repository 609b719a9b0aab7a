import pytest

from overlayd.report.stability import is_stable

FLAT = [40, 90, 30, 60] * 10


@pytest.mark.parametrize(
    ("offered", "delivered", "backlogs", "stable"),
    [
        ([4000] * 3, [3960] * 3, FLAT, True),
        ([4000] * 3, [3720] * 3, FLAT, False),  # Full buffers: loss, and no growth.
        ([4000] * 3, [3880] * 3, FLAT, False),  # Each within its noise, but not all together.
        ([100_000, 1000], [100_000, 800], FLAT, False),  # One small commodity starves.
        ([10**6], [995_000], range(0, 5000, 50), False),  # Slow growth.
        ([10**6], [10**6 - 100], range(100), True),  # A drift within the noise.
        ([10**6], [10**6], [0, 9000, 0, 9000], True),  # Wide swings.
        ([30], [25], [], True),  # Too few packets to tell.
        ([0], [0], [0] * 8, True),
    ],
)
def test_verdicts(offered, delivered, backlogs, stable):
    assert is_stable(offered, delivered, backlogs) is stable

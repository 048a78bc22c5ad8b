"""Steps 4 and 5 of Algorithm 5.17: choosing one member's deltas so that its segments join.

Each joint depends on the one before, and there are only a few dozen, so this is plain Python.
A segment runs from `mean - delta` to `mean + delta`; `gaps` are the differences of the means.
"""


def choose_deltas(
    gaps: list[float],
    least: list[float],
    regression: list[float],
    greatest: list[float],
    *,
    smooth: bool,
) -> list[float]:
    """Admissible deltas with which no segment overlaps the next.

    The segments must not overlap at their least deltas.
    """
    deltas = [
        min(max(delta, low), high)
        for low, delta, high in zip(least, regression, greatest, strict=True)
    ]
    for left, gap in enumerate(gaps):
        right = left + 1
        if deltas[left] + deltas[right] > gap:  # Algorithm 5.11
            low = max(least[left], gap - deltas[right])
            high = min(deltas[left], gap - least[right])
            deltas[left] = (low + high) / 2
            deltas[right] = max(gap - deltas[left], least[right])
    if smooth:
        _close_gaps(gaps, deltas, greatest)
    return deltas


def _close_gaps(gaps: list[float], deltas: list[float], greatest: list[float]) -> None:
    """Algorithm 5.15: steepen neighbours until they meet, where both have room to."""
    for left, gap in enumerate(gaps):
        right = left + 1
        low = max(deltas[left], gap - greatest[right])
        high = min(greatest[left], gap - deltas[right])
        if low > high:
            continue
        middle = (low + high) / 2
        clear_before = left == 0 or deltas[left - 1] + middle <= gaps[left - 1]
        clear_after = right == len(gaps) or gap - middle + deltas[right + 1] <= gaps[right]
        if clear_before and clear_after:
            deltas[left], deltas[right] = middle, gap - middle

"""Piecewise linear functions."""

from bisect import bisect_left
from collections.abc import Sequence

Point = tuple[float, float]


def interpolate(points: Sequence[Point], x: float) -> float:
    """Returns the value at x: linear between the points, and level beyond them."""
    index = bisect_left(points, (x,))
    if index == 0:
        return points[0][1]
    if index == len(points):
        return points[-1][1]
    x0, y0 = points[index - 1]
    x1, y1 = points[index]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)


def concave_envelope(points: Sequence[Point]) -> list[Point]:
    """Returns the corners of the least concave function above points that are sorted by x."""
    corners: list[Point] = []
    for x, y in points:
        while len(corners) > 1:
            x0, y0 = corners[-2]
            x1, y1 = corners[-1]
            is_last_above_chord = (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0)
            if is_last_above_chord:
                break
            corners.pop()
        corners.append((x, y))
    return corners

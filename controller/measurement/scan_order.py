"""An order of beams that is spread evenly over a codebook at every stage, so a wide lobe is met early."""

import math


def spread_stride(count: int) -> int:
    """Return a step near the golden section of `count` whose multiples, modulo `count`, visit every index."""
    stride = round(count * 0.382)
    while math.gcd(stride, count) != 1:
        stride += 1
    return stride

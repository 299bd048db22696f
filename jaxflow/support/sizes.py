"""Sizes that are rounded to powers of two, because XLA compiles a program for each size."""


def power_of_two_above(least: int) -> int:
    """The smallest power of two that is at least ``least``."""
    return 1 << max(least - 1, 0).bit_length()


def power_of_two_below(most: float) -> int:
    """The largest power of two that is at most ``most``, or 1."""
    return 1 << (max(int(most), 1).bit_length() - 1)

"""Who holds which course, as bits, so that envy is checked against 64 students at a time."""

import numpy as np
from numpy.typing import NDArray

from mlcm_core._numeric import Floats, Ints, Schedules, kernel

Bits = NDArray[np.uint64]


@kernel
def holder_bits(prices: Floats, schedules: Schedules, rank: Ints) -> Bits:
    """(courses, words): bit r is set if the student of rank r has the course, or it is free."""
    holders = np.zeros((len(prices), (len(rank) + 63) // 64), np.uint64)
    for student in range(len(rank)):
        word, bit = rank[student] // 64, np.uint64(1) << np.uint64(rank[student] % 64)
        for slot in range(schedules.shape[1]):
            if schedules[student, slot] >= 0:
                holders[schedules[student, slot], word] |= bit
    for course in range(len(prices)):
        for word in range(holders.shape[1] if prices[course] == 0 else 0):
            holders[course, word] = ~np.uint64(0)
    return holders


@kernel
def lowest_holders(holders: Bits, wishes: Schedules, own: Schedules, rank: Ints) -> Ints:
    """For each wish, the student of lowest rank who has all of it, or -1 if it is the `own` row."""
    found, by_rank = np.full(len(wishes), -1), np.empty_like(rank)
    for student in range(len(rank)):
        by_rank[rank[student]] = student
    for n in range(len(wishes)):
        same = True
        for slot in range(wishes.shape[1]):
            same &= wishes[n, slot] == own[n, slot]
        for word in range(0 if same else holders.shape[1]):
            bits, lowest = ~np.uint64(0), 0
            for slot in range(wishes.shape[1]):
                if wishes[n, slot] >= 0:
                    bits &= holders[wishes[n, slot], word]
            if bits:
                while not bits >> np.uint64(lowest) & np.uint64(1):
                    lowest += 1
                found[n] = by_rank[64 * word + lowest]
                break
    return found

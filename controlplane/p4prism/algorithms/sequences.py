"""What two versions of a list have in common, in order."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence


def longest_rise(values: Mapping[int, int]) -> list[int]:
    """The keys, in the order given, of a longest strictly rising subsequence of the values."""
    end_values: list[int] = []  # the lowest last value of a subsequence of each length
    end_keys: list[int] = []
    before: dict[int, int | None] = {}
    for key, value in values.items():
        length = bisect_left(end_values, value)
        before[key] = end_keys[length - 1] if length else None
        if length == len(end_values):
            end_values.append(value)
            end_keys.append(key)
        else:
            end_values[length] = value
            end_keys[length] = key
    keys = []
    last = end_keys[-1] if end_keys else None
    while last is not None:
        keys.append(last)
        last = before[last]
    return keys[::-1]


def common_items(old: Sequence[Hashable], new: Sequence[Hashable]) -> dict[int, int]:
    """Positions in `new` to those of equal items in `old`, both rising.

    They are as many as can be if the items of each list differ. It takes O(n log n) time.
    """
    shorter = min(len(old), len(new))
    head = next(
        (position for position in range(shorter) if old[position] != new[position]), shorter
    )
    tail = next((n for n in range(shorter - head) if old[-1 - n] != new[-1 - n]), shorter - head)
    old_end = len(old) - tail
    new_end = len(new) - tail
    old_positions = {name: position for position, name in _numbered(old, range(head, old_end))}
    middle = {
        position: old_positions[name]
        for position, name in _numbered(new, range(head, new_end))
        if name in old_positions
    }
    common = {position: position for position in range(head)}
    common.update({position: middle[position] for position in longest_rise(middle)})
    common.update({new_end + offset: old_end + offset for offset in range(tail)})
    return common


def _numbered(items: Sequence[Hashable], positions: range) -> Iterator[tuple[int, Hashable]]:
    """Each position, with a name for its item that tells equal items apart."""
    seen: Counter[Hashable] = Counter()
    for position in positions:
        seen[items[position]] += 1
        yield position, (items[position], seen[items[position]])

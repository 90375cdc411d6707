"""Matches and paths in the form that the pipeline's tables take."""

from p4prism.model.plan import EncodedPath
from p4prism.model.target import TUNNELS
from p4prism.ternary.match import Layout, Match


def ternary_key(layout: Layout, match: Match) -> dict[str, int | tuple[int, int]]:
    key: dict[str, int | tuple[int, int]] = {}
    value, mask = match
    for field, width in reversed(layout.fields):
        if not mask:
            break
        if part := mask & (ones := (1 << width) - 1):
            key[field] = (value & ones, part)
        value, mask = value >> width, mask >> width
    return key


def left_aligned(bits: str, width: int) -> int:
    return int(bits.ljust(width, "0"), 2)


def path_arguments(path: EncodedPath) -> dict[str, int]:
    labels = left_aligned(path.bits, TUNNELS[-1].label_bits)
    return {"labels": labels, "hops": path.hops, "exit_port": path.exit_port}

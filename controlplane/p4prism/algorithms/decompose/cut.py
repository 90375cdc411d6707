"""Cut-based decomposition: partition the graph of overlapping rows, then break the cut edges."""

import heapq
from collections.abc import Iterator
from itertools import product

import numpy as np
import pymetis
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from p4prism.algorithms.decompose.pivot import Columns, Slice, basic_pivot_bit, pivot_bit
from p4prism.algorithms.decompose.quality import check_parts, sizes
from p4prism.algorithms.solver import Ints
from p4prism.ternary.index import MatchIndex, members
from p4prism.ternary.match import Match, Row, Table, set_bits

MAX_EDGES = 300_000  # denser graphs are left to the pivot bit
MAX_ROUNDS = 24
MAX_EXPANDED_BITS = 3


def cut_based(
    table: Table, parts: int, *, w0: float | None = None, r0: float = 1.05
) -> list[list[Row]]:
    """The smallest of the paper's cut, a packing of components, and both pivot-bit methods.

    So it is never worse than the pivot bit, as the paper's method is on dense graphs. Rows are
    expanded while the cut weighs more than `w0` (by default 1% of the rows), or the largest part
    exceeds `r0` times an even share.
    """
    check_parts(parts)
    candidates = [pivot_bit(table, parts), basic_pivot_bit(table, parts)]
    if parts > 1 and len(table) > 1 and (graph := _Dependencies.of(table)):
        candidates.append(_pack_components(graph, parts))
        if cut := paper_cut(table, parts, w0, r0, give_up_above=min(map(sizes, candidates))[0]):
            candidates.append(cut)
    return min(candidates, key=sizes)


def paper_cut(
    table: Table, parts: int, w0: float | None, r0: float, give_up_above: int
) -> list[list[Row]] | None:
    """Section III-C alone; None if it finds nothing with subtables within `give_up_above`."""
    w0 = len(table) / 100 if w0 is None else w0
    best, rows, edges_seen = None, list(table), 0
    for _ in range(MAX_ROUNDS):
        graph = _Dependencies.of(rows)
        if graph is None or not 1 < len(rows) <= give_up_above * parts:
            break
        part_of = graph.partition(parts)
        if subtables := _break_cut_edges(graph, part_of, parts, give_up_above):
            best = subtables if best is None else min(best, subtables, key=sizes)
            give_up_above = sizes(best)[0]
        expansion = _next_expansion(graph, part_of, parts, w0, r0)
        edges_seen += len(graph.uppers)
        if expansion is None or edges_seen > MAX_EDGES:
            break
        at, bits = expansion
        rows[at : at + 1] = _expand(rows[at], bits)
    return best


class _Dependencies:
    """An edge runs from each row to every later row that it overlaps."""

    def __init__(self, table: Table, higher: list[list[int]]) -> None:
        self.table, self.higher = table, higher
        self.uppers = np.array([upper for uppers in higher for upper in uppers], np.int64)
        self.lowers = np.repeat(np.arange(len(table)), [len(uppers) for uppers in higher])
        masks = [row.match.mask for row in table]
        # The pieces that breaking the edge leaves of the lower row: the paper's weight plus one.
        self.pieces = np.array(
            [(masks[up] & ~masks[low]).bit_count() for low, ups in enumerate(higher) for up in ups],
            np.int64,
        )
        edges = (np.maximum(self.pieces, 1), (self.uppers, self.lowers))
        directed = sparse.csr_array(edges, shape=(len(table), len(table)))
        self.matrix = directed + directed.T

    @classmethod
    def of(cls, table: Table) -> "_Dependencies | None":
        index, higher, edges = MatchIndex([row.match for row in table]), [], 0
        for at, row in enumerate(table):
            higher.append(members(index.overlapping(row.match, (1 << at) - 1)))
            edges += len(higher[-1])
            if edges > MAX_EDGES:
                return None
        return cls(table, higher)

    def partition(self, parts: int) -> Ints:
        if len(self.table) <= parts:
            return np.arange(len(self.table))
        matrix = self.matrix
        adjacency = pymetis.CSRAdjacency(matrix.indptr.tolist(), matrix.indices.tolist())
        _, part_of = pymetis.part_graph(
            parts,
            adjacency,
            eweights=matrix.data.tolist() or None,
            recursive=True,
            options=pymetis.Options(seed=1, ncuts=4),
        )
        return np.array(part_of, np.int64)


def _break_cut_edges(
    graph: _Dependencies, part_of: Ints, parts: int, limit: int
) -> list[list[Row]] | None:
    """Take out of each row whatever a higher row in another part matches."""
    subtables: list[list[Row]] = [[] for _ in range(parts)]
    homes = part_of.tolist()
    for row, uppers, home in zip(graph.table, graph.higher, homes, strict=True):
        pieces = [row.match]
        for upper in uppers:
            if homes[upper] != home:
                taken = graph.table[upper].match
                pieces = [rest for piece in pieces for rest in piece.without(taken)]
                if len(subtables[home]) + len(pieces) > limit:
                    return None
        subtables[home] += [Row(piece, row.action, row.rules) for piece in pieces]
    return subtables if sizes(subtables)[0] <= limit else None


def _next_expansion(
    graph: _Dependencies, part_of: Ints, parts: int, w0: float, r0: float
) -> tuple[int, list[int]] | None:
    """The row to expand and its bits, or None if the partition is good enough."""
    cut = part_of[graph.uppers] != part_of[graph.lowers]
    weights = np.maximum(graph.pieces - 1, 0) * cut
    counts = np.bincount(part_of)
    if weights.sum() <= w0:
        if counts.max() <= r0 * -(-len(part_of) // parts):
            return None
        weights = ~cut & (part_of[graph.lowers] == counts.argmax()) & (graph.pieces > 0)
    if not weights.any():
        return None
    at = int(np.bincount(graph.lowers, weights).argmax())
    # A real header has too many `*` bits to expand them all; take those that its rivals test most.
    votes: dict[int, int] = {}
    for upper in graph.higher[at]:
        for position in set_bits(graph.table[upper].match.mask & ~graph.table[at].match.mask):
            votes[position] = votes.get(position, 0) + 1
    return at, sorted(votes, key=lambda position: (-votes[position], -position))[:MAX_EXPANDED_BITS]


def _expand(row: Row, positions: list[int]) -> Iterator[Row]:
    mask = sum(1 << position for position in positions)
    for values in product(*((0, 1 << position) for position in positions)):
        yield row._replace(match=row.match.narrowed(Match(sum(values), mask)))


def _pack_components(graph: _Dependencies, parts: int) -> list[list[Row]]:
    """Expand the largest component on a pivot bit, again and again, and pack what falls apart.

    No edge is ever cut, so a dense graph costs no more than it does the pivot bit.
    """
    columns = Columns(graph.table)

    def components(part: Slice) -> list[Slice]:
        _, labels = connected_components(graph.matrix[part.rows][:, part.rows], directed=False)
        order = np.argsort(labels, kind="stable")
        bounds = np.flatnonzero(np.diff(labels[order])) + 1
        return [Slice(rows, part.region) for rows in np.split(part.rows[order], bounds)]

    pieces = components(columns.whole)
    best: tuple[int, list[list[Slice]]] = (len(graph.table) + 1, [])
    for _ in range(6 * parts):
        pieces.sort(key=lambda piece: -len(piece.rows))
        best = min(best, _pack(pieces, parts), key=lambda packing: packing[0])
        sides = columns.split(pieces[0])
        if sides is None or sum(len(piece.rows) for piece in pieces) > (best[0] - 1) * parts:
            break
        pieces[:1] = [piece for side in sides for piece in components(side)]
    return [[row for piece in held for row in columns.subtable(piece)] for held in best[1]]


def _pack(pieces: list[Slice], parts: int) -> tuple[int, list[list[Slice]]]:
    """Largest first, each into the emptiest part."""
    packed: list[list[Slice]] = [[] for _ in range(parts)]
    loads = [(0, part) for part in range(parts)]
    for piece in pieces:
        load, part = loads[0]
        packed[part].append(piece)
        heapq.heapreplace(loads, (load + len(piece.rows), part))
    return max(loads)[0], packed

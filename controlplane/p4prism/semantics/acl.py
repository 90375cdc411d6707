"""What a policy's ACLs decide, read one after another, for whole sets of packets."""

from collections.abc import Iterator, Sequence

from p4prism.model.policy import Outcome, Policy
from p4prism.semantics.header_space import Headers, HeaderSpace
from p4prism.ternary.match import ANY, Match, Row


def decisions(
    policy: Policy, chain: Sequence[int], space: HeaderSpace, region: Match, headers: Headers
) -> Iterator[tuple[Row, Headers]]:
    """Share out `headers` by their `Outcome`, with the rule that decided in each ACL, if any."""
    if not chain:
        yield Row(ANY, Outcome(True)), headers
        return
    rows, default = policy.table(chain[:1])
    tagged = ((row.match, row) for row in (*rows, Row(ANY, default)))
    for row, won in space.winners(tagged, region, headers):
        assert isinstance(row.action, Outcome)
        if not row.action.permit or len(chain) == 1:
            yield row, won
            continue
        for later, part in decisions(policy, chain[1:], space, region.narrowed(row.match), won):
            assert isinstance(later.action, Outcome)
            both = Outcome(later.action.permit, row.action.counters + later.action.counters)
            yield Row(ANY, both, row.rules + later.rules), part

"""A Cisco config as a source of ACLs."""

from collections.abc import Iterator, Mapping, Sequence

from p4prism.formats.policy.cisco.config import CiscoConfig, looks_like_cisco
from p4prism.formats.policy.cisco.reader import acl_names, read_acl, read_chosen
from p4prism.formats.policy.source import PolicySource, ReadOptions
from p4prism.model.errors import InputError
from p4prism.model.policy import Policy


class CiscoSource(PolicySource):
    """A config, a fragment of one, or pasted `show` output."""

    def __init__(self, text: str, file: str, options: ReadOptions) -> None:
        super().__init__(text, file, options)
        self.config = CiscoConfig(text, file)

    @staticmethod
    def recognises(text: str) -> bool:
        return looks_like_cisco(text)

    def names(self) -> Mapping[str, int]:
        return acl_names(self.config)

    def acl(self, name: str) -> Policy:
        return self.choose([name])

    def choose(self, names: Sequence[str]) -> Policy:
        return read_chosen(self.config, list(names), self.options.strict_fragments)

    def each_acl(self) -> Iterator[tuple[str, Policy | InputError]]:
        """An IPv4 and an IPv6 list of one name are given apart."""
        blocks = (*self.config.acls.values(), *self.config.ipv6_acls.values())
        for block in sorted(blocks, key=lambda block: block.line):
            try:
                yield block.name, read_acl(self.config, block, self.options.strict_fragments)
            except InputError as error:
                yield block.name, error

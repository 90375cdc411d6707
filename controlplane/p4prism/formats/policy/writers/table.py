"""The table of writers. To add a syntax, write a subclass of `Writer` and give it a line here."""

from p4prism.formats.policy.writers.base import Writer
from p4prism.formats.policy.writers.cisco import EosWriter, IosWriter, NxosWriter
from p4prism.formats.policy.writers.junos import JunosWriter
from p4prism.formats.policy.writers.native import NativeWriter
from p4prism.formats.policy.writers.nftables import NftablesWriter

WRITERS: dict[str, type[Writer]] = {
    "ios": IosWriter,
    "nxos": NxosWriter,
    "eos": EosWriter,
    "junos": JunosWriter,
    "nftables": NftablesWriter,
    "yaml": NativeWriter,
}

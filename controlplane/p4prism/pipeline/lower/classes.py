"""A switch's class tables, which turn a packet's fields into the code that coded rows match."""

from collections.abc import Iterator

from p4prism.model.tcam import class_table_name
from p4prism.pipeline.entry import Key, TableEntry
from p4prism.pipeline.lower.keys import lpm_key
from p4prism.ternary.codebook import Codebook
from p4prism.ternary.match import Match


def class_entries(codebook: Codebook) -> Iterator[TableEntry]:
    """One entry for each prefix of each field."""
    for field, prefixes in codebook.classes.items():
        table = class_table_name(field)
        for (first, size), word in prefixes.items():
            key: Key = {}
            if mask := (1 << field.width) - size:
                key["value"] = lpm_key(Match(first, mask), field.width)
            yield TableEntry(table, key, "add_code", {"code": word})

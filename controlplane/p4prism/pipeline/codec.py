"""The one place where names become P4Runtime's ids and bytes."""

from finsy.proto import p4i, p4r

from p4prism.pipeline.entries import TableEntry

# Equal for two messages that mean the same, however their integers were padded.
EntryKey = tuple[int, int, tuple[tuple[int, int, int], ...]]
ActionCall = tuple[int, tuple[tuple[int, int], ...]]


def shortest_bytes(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8 or 1, "big")


def _checked(number: int, width: int, name: str) -> bytes:
    if number >> width:
        raise ValueError(f"{name} = {number} does not fit in {width} bits")
    return shortest_bytes(number)


def entry_key(entry: p4r.TableEntry) -> EntryKey:
    """(table, priority, (field, value, mask or prefix length) for each field)."""
    fields = []
    for field in entry.match:
        kind = field.WhichOneof("field_match_type")
        if kind == "ternary":
            value, extent = field.ternary.value, int.from_bytes(field.ternary.mask)
        elif kind == "lpm":
            value, extent = field.lpm.value, field.lpm.prefix_len
        else:
            value, extent = field.exact.value, 0
        fields.append((field.field_id, int.from_bytes(value), extent))
    return entry.table_id, entry.priority, tuple(sorted(fields))


def action_call(entry: p4r.TableEntry) -> ActionCall:
    action = entry.action.action
    arguments = ((param.param_id, int.from_bytes(param.value)) for param in action.params)
    return action.action_id, tuple(sorted(arguments))


class Codec:
    """Encodes named entries, checking every name and width against the P4Info."""

    def __init__(self, p4info: p4i.P4Info) -> None:
        self.tables = {table.preamble.alias: table for table in p4info.tables}
        self.table_names = {table.preamble.id: name for name, table in self.tables.items()}
        self._fields = {
            name: {field.name: (field.id, field.bitwidth, field.match_type) for field in fields}
            for name, fields in ((name, table.match_fields) for name, table in self.tables.items())
        }
        self._actions = {
            action.preamble.alias: (
                action.preamble.id,
                {param.name: (param.id, param.bitwidth) for param in action.params},
            )
            for action in p4info.actions
        }

    def encode(self, entry: TableEntry) -> p4r.TableEntry:
        table_id = self.tables[entry.table].preamble.id
        message = p4r.TableEntry(table_id=table_id, priority=entry.priority)
        fields = self._fields[entry.table]
        for name, key in entry.key.items():
            field_id, width, kind = fields[name]
            if isinstance(key, int):
                message.match.add(field_id=field_id).exact.value = _checked(key, width, name)
            elif not key[1]:
                continue  # P4Runtime spells a wildcard by leaving the field out
            elif kind == p4i.MatchField.LPM:
                lpm = message.match.add(field_id=field_id).lpm
                lpm.value, lpm.prefix_len = _checked(key[0], width, name), key[1]
            else:
                ternary = message.match.add(field_id=field_id).ternary
                ternary.value, ternary.mask = shortest_bytes(key[0]), _checked(key[1], width, name)
        action = message.action.action
        action.action_id, params = self._actions[entry.action]
        for name, (param_id, width) in params.items():
            action.params.add(param_id=param_id, value=_checked(entry.arguments[name], width, name))
        return message

    def field_id(self, table: str, name: str) -> int:
        return self._fields[table][name][0]

    def argument(self, message: p4r.TableEntry, action: str, name: str) -> int:
        """One argument of an entry whose action is `action`, or 0 if it has another."""
        action_id, params = self._actions[action]
        called, arguments = action_call(message)
        return dict(arguments).get(params[name][0], 0) if called == action_id else 0

"""The one place where names become P4Runtime's ids and bytes, and back."""

from collections.abc import Mapping, Sequence

from finsy.proto import p4i, p4r

from p4prism.pipeline.entry import Cell, TableEntry

_MAX_REMEMBERED = 1 << 18


def shortest_bytes(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8 or 1, "big")


def _checked(number: int, width: int, name: str) -> bytes:
    if number >> width:
        raise ValueError(f"{name} = {number} does not fit in {width} bits")
    return shortest_bytes(number)


class Codec:
    """Checks every name and width against the P4Info."""

    def __init__(self, p4info: p4i.P4Info) -> None:
        self.tables = {table.preamble.alias: table for table in p4info.tables}
        self.actions = {action.preamble.alias: action for action in p4info.actions}
        self.meters = {meter.preamble.alias: meter for meter in p4info.meters}
        self._table_ids = {name: table.preamble.id for name, table in self.tables.items()}
        self._fields = {
            name: {field.name: (field.id, field.bitwidth) for field in table.match_fields}
            for name, table in self.tables.items()
        }
        self._params = {
            name: (action.preamble.id, [(p.name, p.id, p.bitwidth) for p in action.params])
            for name, action in self.actions.items()
        }
        self._table_names = {
            table.preamble.id: (name, {field.id: field.name for field in table.match_fields})
            for name, table in self.tables.items()
        }
        self._action_names = {
            action.preamble.id: (name, {param.id: param.name for param in action.params})
            for name, action in self.actions.items()
        }
        self._headers = {h.preamble.name: h.metadata for h in p4info.controller_packet_metadata}
        self._parts: dict[object, bytes] = {}

    def encode(self, entry: TableEntry, message: p4r.TableEntry | None = None) -> p4r.TableEntry:
        """Entries share most of their parts, and serialised parts merge when they are joined."""
        table, key, action, arguments, priority, _, version = entry
        known, parts = self._parts, []
        if len(known) > _MAX_REMEMBERED:
            known = self._parts = {}
        for item in key.items() if version is None else (("version", (version, 1)), *key.items()):
            if (part := known.get((table, item))) is None:
                part = known[table, item] = self._match(table, *item)
            parts.append(part)
        if (part := known.get(call := (action, *arguments.items()))) is None:
            part = known[call] = self._action(action, arguments)
        message = p4r.TableEntry() if message is None else message
        message.MergeFromString(b"".join(parts) + part)
        message.table_id, message.priority = self._table_ids[table], priority
        return message

    def _match(self, table: str, name: str, key: int | tuple[int, int]) -> bytes:
        (field_id, width), part = self._fields[table][name], p4r.TableEntry()
        if isinstance(key, int):
            part.match.add(field_id=field_id).exact.value = _checked(key, width, name)
        else:
            ternary = part.match.add(field_id=field_id).ternary
            ternary.value, ternary.mask = shortest_bytes(key[0]), _checked(key[1], width, name)
        return part.SerializeToString()

    def _action(self, name: str, arguments: Mapping[str, int]) -> bytes:
        part = p4r.TableEntry()
        action = part.action.action
        action.action_id, params = self._params[name]
        for param, param_id, width in params:
            action.params.add(param_id=param_id, value=_checked(arguments[param], width, param))
        return part.SerializeToString()

    def decode(self, message: p4r.TableEntry) -> TableEntry:
        """Integers are equal however their bytes were padded."""
        table, fields = self._table_names[message.table_id]
        key: dict[str, int | tuple[int, int]] = {}
        for field in message.match:
            if field.HasField("ternary"):
                ternary = field.ternary
                key[fields[field.field_id]] = (
                    int.from_bytes(ternary.value),
                    int.from_bytes(ternary.mask),
                )
            else:
                key[fields[field.field_id]] = int.from_bytes(field.exact.value)
        call = message.action.action
        action, params = self._action_names.get(call.action_id, ("", {}))
        arguments = {params[param.param_id]: int.from_bytes(param.value) for param in call.params}
        tag = key.pop("version", None)
        version = tag[0] if isinstance(tag, tuple) else None
        return TableEntry(table, key, action, arguments, message.priority, None, version)

    def whole_table(self, name: str) -> p4r.TableEntry:
        return p4r.TableEntry(table_id=self._table_ids[name])

    def meter(self, cell: Cell, limits: tuple[int, int] | None = None) -> p4r.MeterEntry:
        """With equal rates, a packet is green or red."""
        message = p4r.MeterEntry(
            meter_id=self.meters[cell[0]].preamble.id, index=p4r.Index(index=cell[1])
        )
        if limits is not None:
            rate, burst = limits
            message.config.CopyFrom(p4r.MeterConfig(cir=rate, cburst=burst, pir=rate, pburst=burst))
        return message

    @staticmethod
    def session(number: int, ports: Sequence[int] = ()) -> p4r.PacketReplicationEngineEntry:
        replicas = [
            p4r.Replica(egress_port=port, instance=at) for at, port in enumerate(ports, start=1)
        ]
        session = p4r.CloneSessionEntry(session_id=number, replicas=replicas)
        return p4r.PacketReplicationEngineEntry(clone_session_entry=session)

    def packet_out(self, frame: bytes, fields: Mapping[str, int]) -> p4r.PacketOut:
        """Fields that are not given are 0."""
        metadata = [
            p4r.PacketMetadata(
                metadata_id=f.id, value=_checked(fields.get(f.name, 0), f.bitwidth, f.name)
            )
            for f in self._headers["packet_out"]
        ]
        return p4r.PacketOut(payload=frame, metadata=metadata)

    def packet_in_fields(self, packet: p4r.PacketIn) -> dict[str, int]:
        values = {item.metadata_id: int.from_bytes(item.value) for item in packet.metadata}
        return {field.name: values.get(field.id, 0) for field in self._headers["packet_in"]}

"""A table entry in words."""

from p4prism.model.addresses import V4, V6, format_address
from p4prism.pipeline.entry import TableEntry

_ADDRESSES = {"src": V4, "dst": V4, "address": V4, "src6": V6, "dst6": V6, "address6": V6}


def describe(entry: TableEntry) -> str:
    keys = [
        _key(name, key)
        for name, key in sorted(entry.key.items(), key=lambda item: item[0] not in _ADDRESSES)
    ]
    if entry.version is not None:
        keys.append(f"version={entry.version}")
    arguments = (f"{name}={_argument(name, value)}" for name, value in entry.arguments.items())
    return f"{entry.table} [{' '.join(keys)}] {entry.action}({', '.join(arguments)})"


def _key(name: str, key: int | tuple[int, int]) -> str:
    if isinstance(key, int):
        return f"{name}={key}"
    if (family := _ADDRESSES.get(name)) is None:
        return (
            f"{name}={key[0]}"
            if key[1] & 1 and not key[1] & key[1] + 1
            else f"{name}={key[0]}&{key[1]:#x}"
        )
    value, mask = (format_address(family.first | part) for part in key)
    free = key[1] ^ family.ones
    return f"{name}={value}&{mask}" if free & free + 1 else f"{name}={value}/{key[1].bit_count()}"


def _argument(name: str, value: int) -> str:
    if name == "labels":
        return f"{value:0248b}".rstrip("0") + "0..."
    return hex(value) if value >> 24 else str(value)

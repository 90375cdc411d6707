"""The platforms that share Cisco's syntax, and how a file shows which it is from."""

import re
from enum import Enum
from typing import NamedTuple

from p4prism.formats.syntax.values import quoted
from p4prism.model.errors import InputError, suggest


class Dialect(Enum):
    """A platform. The values are those of `--dialect`."""

    IOS = "ios"
    IOS_XR = "iosxr"
    NX_OS = "nxos"
    EOS = "eos"
    ASA = "asa"

    @property
    def title(self) -> str:
        """Its name in a message."""
        return self.name.replace("_", "-")


class Detection(NamedTuple):
    """A file's dialect, and the line that shows it (0 if the user gave it)."""

    dialect: Dialect | None
    line: int = 0
    is_declared: bool = False  # by the user or by a header, and not only by the lists' form


# Each sign is matched at the start of a line.
_HEADERS = {
    Dialect.ASA: r"(?:ASA|PIX|FWSM|NGFW) Version| ?nameif \S",
    Dialect.EOS: r"! ?RANCID-CONTENT-TYPE: arista|! device: .*EOS|! boot system .*EOS",
    Dialect.NX_OS: r"! ?RANCID-CONTENT-TYPE: cisco-nx|version \d+\.\d+\(\d|boot nxos ",
    Dialect.IOS_XR: r"! ?RANCID-CONTENT-TYPE: cisco-xr|!! IOS XR|RP/\d+/\w+/CPU\d",
    Dialect.IOS: r"version 1\d\.\d+ *$|boot-start-marker|Current configuration ?: \d+ bytes",
}
_FORMS = {
    Dialect.ASA: r"access-list \S+ (?:line \d+ )?(?:extended|advanced|standard) \S",
    Dialect.EOS: (
        r"IP(?:V6)? Access List |Standard IP(?:V6)? Access List |transceiver qsfp default-mode"
        r"|service routing protocols model| +(?:no )?(?:fragment-rules|counters per-entry)"
    ),
    Dialect.NX_OS: r"IP access list \S+ *$|feature [a-z]|vdc \S+ id ",
    Dialect.IOS_XR: r"ipv4 access-list |object-group network ipv[46] \S",
    Dialect.IOS: (
        r"ip access-list extended \S|(?:Standard|Extended) IP access list "
        r"| +sequence \d+ (?:permit|deny) |IPv6 access list \S+ *\n +(?:permit|deny) "
        # Only IOS prints an IPv6 list with one space and no sequence numbers.
        r"|ipv6 access-list \S+ *\n (?:permit|deny|remark) "
    ),
}
_OTHER_NAMES = {"iosxe": "ios", "xr": "iosxr", "arista": "eos", "ftd": "asa", "firepower": "asa"}


def detect_dialect(text: str, given: str | None = None) -> Detection:
    """The dialect that is given, or else the only one of which the text shows signs."""
    if given is not None:
        return Detection(_named(given), is_declared=True)
    text = "\n" + text  # a search for a newline is much faster than one for `^`
    for signs in (_HEADERS, _FORMS):
        found = [
            Detection(dialect, text.count("\n", 0, sign.start() + 1), signs is _HEADERS)
            for dialect, form in signs.items()
            if (sign := re.search(f"\n(?:{form})", text, re.MULTILINE))
        ]
        if found:
            return found[0] if len(found) == 1 else Detection(None)
    return Detection(None)


def _named(name: str) -> Dialect:
    plain = re.sub(r"[-_ ]", "", name.lower())
    try:
        return Dialect(_OTHER_NAMES.get(plain, plain))
    except ValueError:
        known = [dialect.value for dialect in Dialect]
        raise InputError(f"unknown dialect {quoted(name)}; {suggest(name, known)}") from None

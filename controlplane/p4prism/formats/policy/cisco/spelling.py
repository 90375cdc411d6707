"""Abbreviations, which the devices accept, and typos, which must not pass for other commands."""

from collections.abc import Iterable

from p4prism.formats.syntax import names
from p4prism.formats.syntax.values import parse_address
from p4prism.model.errors import InputError


def abbreviations(keywords: Iterable[str], shortest: int = 1) -> dict[str, str]:
    """Each keyword, and each beginning that only one of them has, to that keyword."""
    whole = {keyword: keyword for keyword in keywords}
    meanings: dict[str, list[str]] = {}
    for keyword in whole:
        for length in range(shortest, len(keyword)):
            meanings.setdefault(keyword[:length], []).append(keyword)
    return {short: full[0] for short, full in meanings.items() if len(full) == 1} | whole


def shortened(keyword: str, shortest: int) -> str:
    """A regular expression for a keyword, or at least its first `shortest` letters."""
    rest = keyword[shortest:]
    return keyword[:shortest] + "".join(f"(?:{letter}" for letter in rest) + ")?" * len(rest)


def after_typo(text: str, phrase: str) -> list[str]:
    """What may follow, if the text starts with the phrase or with one typo in it.

    A typo is a character that is lost, added, changed, or swapped with the next.
    """
    if text.startswith(phrase):
        return [text[len(phrase) :]]
    same = 0
    while text[same : same + 1] == phrase[same]:
        same += 1
    text = text[same:]
    phrase = phrase[same:]
    lost = phrase[1:]
    added = text[:1] + phrase
    changed = text[:1] + phrase[1:]
    swapped = phrase[1:2] + phrase[0] + phrase[2:]
    return [text[len(form) :] for form in (lost, added, changed, swapped) if text.startswith(form)]


def is_nearly(word: str, keywords: Iterable[str]) -> bool:
    """Whether a word is one of the keywords, or one typo away from one."""
    return any("" in after_typo(word, keyword) for keyword in keywords)


ACTIONS = abbreviations(("permit", "deny")) | abbreviations(("remark",), 3)
ADDRESS_KEYWORDS = abbreviations(("any", "host")) | {"any4": "any4", "any6": "any6"}
GROUP_KEYWORDS = abbreviations(("object-group",), len("object-")) | {
    keyword: keyword for keyword in ("object", "group-object")
}
OPERATORS = abbreviations(("eq", "neq", "lt", "gt", "range"), 2)
PROTOCOLS = abbreviations(("ip", "ipv4", "ipv6", *names.PROTOCOLS), 2)
OPTION_KEYWORDS = (
    *("log", "log-input", "counter", "dscp", "precedence", "fragments", "inactive"),
    *("established", "match-any", "match-all", *names.TCP_FLAGS),
    *("icmp-off", "capture", "rule-id", "event-log"),
)
OPTIONS = abbreviations((*OPTION_KEYWORDS, *names.UNSUPPORTED), 3)
# IOS takes `dns` for `dnsix`, which is never what its author meant.
PORTS = {
    short: name
    for short, name in abbreviations((*names.PORTS, *names.DIALECT_PORTS), 3).items()
    if short == name or short not in ("dns", *OPTIONS)
}
ICMP_NAMES = abbreviations((*names.ICMP_TYPES, *names.ICMP_MESSAGES), 4)
ICMPV6_NAMES = abbreviations((*names.ICMPV6_TYPES, *names.ICMPV6_MESSAGES), 4)

NAMING_KEYWORDS = frozenset(
    (*GROUP_KEYWORDS, "addrgroup", "net-group", "portgroup", "port-group", "time-range", "counter")
)
_USUAL_FORMS = {
    **OPTIONS,
    **{short: str(names.PORTS.get(name, name)) for short, name in PORTS.items()},
    **{short: str(names.PROTOCOLS.get(name, name)) for short, name in PROTOCOLS.items()},
    **OPERATORS,
    **GROUP_KEYWORDS,
    **ADDRESS_KEYWORDS,
    **ACTIONS,
}


def usual_form(words: tuple[str, ...]) -> tuple[str, ...]:
    """An entry in one spelling, so that `eq www` and `EQ 80` are found to be the same entry."""
    text = " ".join(words)
    if ":" not in text and text.islower() and NAMING_KEYWORDS.isdisjoint(words):
        return tuple(map(_USUAL_FORMS.get, words, words))
    usual: list[str] = []
    for word in words:
        if usual and usual[-1] in NAMING_KEYWORDS:
            usual.append(word)
        elif ":" in word:
            usual.append(_usual_ipv6(word))
        else:
            usual.append(_USUAL_FORMS.get(word.lower(), word.lower()))
    return tuple(usual)


def _usual_ipv6(word: str) -> str:
    address, slash, length = word.partition("/")
    try:
        return f"{parse_address(address):#x}{slash}{length}"
    except InputError:
        return word

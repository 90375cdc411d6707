"""Takes out of a config, or a pasted session, all that is not a command."""

import re
from collections.abc import Iterator

from p4prism.formats.syntax.text import numbered_lines
from p4prism.model.errors import InputError


def pattern(source: str) -> re.Pattern[str]:
    return re.compile(source, re.IGNORECASE | re.ASCII)


_PAGER = pattern(r"(<--- More --->|--More--)( *\x08+ *\x08*)?|\x1b\[[0-9;]*[A-Z]|\x08")
_PROMPT = pattern(r"[\w./:-]+(\([\w-]+\))?[#>] ?")
_STATISTICS = pattern(
    r" (\(\d+ (hw )?match(es)?\)|\[match=\d+\]|\(hitcnt=\S+\)( \(inactive\))?( 0x\w+)?|0x\w{8})"
    r"(?= sequence \d+$|$)| \((tag|hash) = \S+\)"
)


def clean_lines(text: str) -> Iterator[tuple[int, int, str]]:
    """(number, indent, words) of each line that is not a comment, banner or terminal debris."""
    banner_end = None
    for number, raw in numbered_lines(text):
        if banner_end is not None:
            banner_end = None if banner_end in raw else banner_end
            continue
        raw = _PAGER.sub("", raw).expandtabs()
        if prompt := _PROMPT.match(raw):
            raw = raw[prompt.end() :]
        words = " ".join(raw.split()).partition(" !")[0]
        # IOS ends a banner with the delimiter that opens it; ASA has one `banner` for each line.
        if banner := re.fullmatch(r"banner [\w-]+ (\^C|[^\w\s])(.*)", words, re.IGNORECASE):
            if banner[1] not in raw.partition(banner[1])[2] and "ASA Version" not in text:
                banner_end = banner[1]
        elif words and words[0] not in "!:#":
            yield number, len(raw) - len(raw.lstrip()), _STATISTICS.sub("", words)
    if banner_end is not None:
        raise InputError(f"a banner is never closed; end it with {banner_end}")

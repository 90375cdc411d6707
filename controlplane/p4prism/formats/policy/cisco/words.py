"""A cursor over the words of one line."""

from collections.abc import Mapping

from p4prism.formats.policy.cisco.blocks import Line
from p4prism.formats.syntax import names
from p4prism.formats.syntax.values import is_number, parse_number, quoted
from p4prism.model.errors import InputError, suggest


class Words:
    """The words of a line, taken from the left. `keyword` is the next, in lower case, or ""."""

    __slots__ = ("_words", "keyword", "line", "position")

    def __init__(self, line: Line) -> None:
        self.line = line
        self.position = 0
        self.keyword = line.words[0].lower()
        self._words = line.words

    def peek(self, ahead: int = 0) -> str:
        """A coming word as written, or "" past the end."""
        index = self.position + ahead
        return self._words[index] if index < len(self._words) else ""

    def take(self, what: str) -> str:
        """The next word as written. `what` names it in the error if there is none."""
        if not self.keyword:
            raise InputError(f"the line ends early; add {what}")
        words = self._words
        self.position = after = self.position + 1
        self.keyword = words[after].lower() if after < len(words) else ""
        return words[after - 1]

    def skip(self, *keywords: str) -> bool:
        """Take the next word if it is one of these, and say whether it was."""
        if self.keyword not in keywords:
            return False
        self.take("")
        return True

    def named_number(
        self,
        what: str,
        known: Mapping[str, int],
        highest: int,
        abbreviations: Mapping[str, str] | None = None,
    ) -> int:
        """Take a number, or one of the names for one."""
        word = self.keyword
        if abbreviations is not None and word not in known:
            word = abbreviations.get(word, word)
        if word not in known:
            self.refuse_unsupported()
        written = self.take(f"the {what}")
        if word in known:
            return known[word]
        if is_number(written):
            return parse_number(written, what, highest)
        raise InputError(f"unknown {what} {quoted(written)}; {suggest(written.lower(), known)}")

    def refuse_unsupported(self) -> None:
        """Refuse the next word if it is a real keyword that the pipeline cannot honour."""
        if need := names.UNSUPPORTED.get(self.keyword):
            problem = f"`{self.keyword}` needs {need}, which the pipeline does not have"
            raise InputError(f"{problem}; rewrite or remove this entry")

    def finish(self) -> None:
        """Refuse any word that is left."""
        self.refuse_unsupported()
        if self.keyword:
            raise InputError(f"unexpected {quoted(self.peek())}; remove or correct it")

"""XML as elements that know their line, which ElementTree does not keep."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.sax import make_parser

from p4prism.model.errors import InputError

MAX_DEPTH = 64


@dataclass
class Element:
    """An element, with its tag less any namespace prefix."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        """Its own text, without its children's."""
        return "".join(self.pieces).strip()

    def all(self, tag: str) -> Iterator["Element"]:
        """Descendants with this tag, in order."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.all(tag)

    def first_text(self, tag: str) -> str | None:
        """The text of the first descendant with this tag, if there is one."""
        return next((found.text for found in self.all(tag)), None)

    def required_text(self, tag: str) -> str:
        """The text of the first descendant with this tag, which must be there."""
        return self._required(self.first_text(tag), tag)

    def attribute(self, name: str) -> str:
        """An attribute that must be there."""
        return self._required(self.attributes.get(name), name)

    def _required(self, value: str | None, name: str) -> str:
        if value is None:
            raise InputError(f"this {self.tag} has no {name}; add one", line=self.line)
        return value


class _TreeBuilder(ContentHandler):
    """Builds elements from the parser's events."""

    def __init__(self, file: str) -> None:
        super().__init__()
        self._file = file
        self.open = [Element("", {}, 1)]

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        """Open a child of the current element."""
        line = self._locator.getLineNumber()  # type: ignore[attr-defined]
        if len(self.open) > MAX_DEPTH:
            raise InputError(f"is past the limit of {MAX_DEPTH} levels", self._file, line)
        element = Element(name.rpartition(":")[2], dict(attrs.items()), line)
        self.open[-1].children.append(element)
        self.open.append(element)

    def characters(self, content: str) -> None:
        """Add text to the current element."""
        self.open[-1].pieces.append(content)

    def endElement(self, name: str) -> None:
        """Go back to the parent."""
        self.open.pop()


def parse_xml(text: str, file: str) -> Element:
    """A document, as a nameless element that holds the root. Entities are refused."""
    builder = _TreeBuilder(file)
    parser = make_parser()
    parser.setContentHandler(builder)
    try:
        # The text is decoded already, so its declared encoding no longer holds.
        parser.parse(io.StringIO(re.sub(r"^(\s*)<\?xml[^>\n]*\?>", r"\1", text)))
    except SAXParseException as error:
        problem = f"invalid XML ({error.getMessage()}); export the file again"
        raise InputError(problem, file, error.getLineNumber()) from None
    except (DefusedXmlException, LookupError, ValueError):
        raise InputError("declares XML entities or a bad encoding; remove that", file) from None
    return builder.open[0]

"""The one place where files become text, and text becomes a file."""

import codecs
import hashlib
import os
import re
import secrets
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from p4prism.model.errors import InputError

MAX_FILE_BYTES = 512 << 20
STANDARD_STREAM = "-"  # as a string; a `Path` always names a file
_LONGEST_NAME = 150

FilePath = str | os.PathLike[str]

_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)["']""")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: FilePath) -> str:
    """A file's text with `\\n` line ends, whichever common encoding it was saved in.

    `-` is standard input.
    """
    name = os.fspath(path)
    try:
        with _opened(path) as stream:
            size = os.fstat(stream.fileno()).st_size  # 0 for a pipe
            data = (
                b""
                if size > MAX_FILE_BYTES
                else stream.read(size + 1 if size else MAX_FILE_BYTES + 1)
            )
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path", name) from None
    if max(size, len(data)) > MAX_FILE_BYTES:
        raise InputError(f"is larger than the limit of {MAX_FILE_BYTES >> 20} MB", name)
    try:
        text = _decode(data)
    except UnicodeError:
        raise InputError("is damaged or is not text; save it as UTF-8", name) from None
    if "\0" in text:
        raise InputError("is not a text file; save it as UTF-8", name)
    # Joined files have a byte-order mark in the middle, and DOS tools end with Ctrl-Z.
    return re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def _opened(path: FilePath) -> AbstractContextManager[BinaryIO]:
    if path != STANDARD_STREAM:
        return Path(path).open("rb")
    if sys.stdin is None or sys.stdin.buffer.peek(1) == b"":  # type: ignore[union-attr]
        raise InputError(
            "standard input is empty, or has been read; give `-` once", os.fspath(path)
        )
    return nullcontext(sys.stdin.buffer)


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if data[:200].count(0) * 3 > len(data[:200]):
        little = data[1:200:2].count(0) > data[:200:2].count(0)
        return data.decode("utf-16-le" if little else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        pass
    # An editor that saves as UTF-8 leaves the declaration as it was, so that comes second.
    if (declared := _XML_ENCODING.match(data)) and not declared[1].lower().startswith(b"utf"):
        try:
            return data.decode(declared[1].decode())
        except LookupError:
            raise UnicodeError from None
    # All syntax is ASCII, so a wrong code page can only garble a name or a remark.
    return data.decode("cp1252", errors="replace")


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Lines as an editor counts them; `splitlines` would also break at form feeds."""
    return enumerate(text.split("\n"), start=1)


@contextmanager
def located(file: str, line: int | None) -> Iterator[None]:
    """Give an InputError raised inside the place that it lacks."""
    try:
        yield
    except InputError as error:
        if error.file is not None:
            raise
        raise InputError(error.problem, file, error.line or line) from None


def file_name(name: str) -> str:
    """A user's name as a safe part of a file's name. Different names stay different."""
    escaped = re.sub(r"^[.-]", lambda first: f"%{ord(first[0]):02X}", quote(name, safe=""))
    if len(escaped) <= _LONGEST_NAME:
        return escaped
    return f"{escaped[:_LONGEST_NAME]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def write_all(folder: FilePath, files: Mapping[str, bytes]) -> list[Path]:
    """No file in the folder changes until all the new ones have been written beside it."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".p4prism-", dir=folder) as scratch:
            for name, data in files.items():
                # This fails where two names differ only in case, and the disk cannot tell.
                with Path(scratch, name).open("xb") as stream:
                    stream.write(data)
                if Path(folder, name).is_dir():
                    raise IsADirectoryError(0, f"{name} is a folder")
            return [Path(scratch, name).replace(Path(folder, name)) for name in files]
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror}); choose another folder", os.fspath(folder)
        ) from None


def write_atomically(path: FilePath, data: bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one as it was.

    `-` is standard output.
    """
    target = Path(os.path.realpath(path))
    partial = target.parent / f".p4prism-{secrets.token_hex(6)}.partial"
    try:
        if path == STANDARD_STREAM:
            sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
            return
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(data)  # a pipe or a device must not be replaced
            return
        with partial.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        problem = f"cannot be written ({error.strerror}); choose another path"
        raise InputError(problem, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            partial.unlink()

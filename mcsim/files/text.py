"""Reading a user's text file, and writing a file so that a failure loses nothing."""

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mcsim.inputs.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """UTF-8, or what a byte-order mark declares, with any line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read this file ({error.strerror}); check its path") from None
    if len(data) > max_bytes:
        raise InputError(f"this file is over the limit of {max_bytes // 2**20} MiB; split it")

    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not {encoding.upper()} text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError("this is not UTF-8 text; save the file as UTF-8")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary file that takes `path`'s place only once it is complete."""
    target = Path(os.path.realpath(path))  # write through a link, not over it
    temporary = target.with_name(f".mcsim-{uuid.uuid4().hex}.part")
    try:
        if target.exists() and not target.is_file():
            raise InputError("this is not an ordinary file; choose another name", file=str(path))
        temporary.touch()
        try:
            yield temporary
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        problem = f"cannot write this file ({error.strerror or error}); choose another place"
        raise InputError(problem, file=str(path)) from None

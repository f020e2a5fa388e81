"""From a saved file's bytes to its text."""

import codecs

from app.problems import Problem

MAX_BYTES = 16 * 2**20

_NOT_TEXT = {
    b"PK\x03\x04": "an .xlsx workbook or another zip archive",
    b"\xd0\xcf\x11\xe0": "an .xls workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
}
_MARKS = {  # UTF-32's mark begins with UTF-16's, so it goes first
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def check_size(data: bytes) -> None:
    if len(data) > MAX_BYTES:
        raise Problem(413, f"The file is larger than {MAX_BYTES:,} bytes (16 MiB).")


def decode(data: bytes) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending as a line feed."""
    check_size(data)
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise Problem(400, f"The file is {kind}, not text; open it and save as CSV.")
    if wide := _wide_encoding(data):
        try:
            text = data.decode(wide)
        except UnicodeDecodeError:
            raise _unreadable() from None
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise _unreadable()
    # Files that were joined have byte-order marks in the middle.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero half of each digit and delimiter.
    start = data[:4096].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) // 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _unreadable() -> Problem:
    return Problem(400, "The file is not text in UTF-8, UTF-16 or Windows-1252; save as CSV.")

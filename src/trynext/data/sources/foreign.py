"""Files that hold results, but no table that can be read. Each is named, with the way to a table."""

import re

from trynext.messages.errors import InputError

_FLATTEN = "one row for each result, with the isolate or patient, the treatment and the outcome"
_BINARY = {
    rb"SQLite format 3\x00": "is an SQLite database. Export the table of results as CSV.",
    rb"\x00\x01\x00\x00Standard (Jet|ACE) DB": "is an Access database. Export the table of results as CSV.",
    # A version, a date, and after 32 bytes the first field's name and type.
    rb"(?s)[\x02-\x05\x30-\x32\x43\x63\x83\x8b\x8e\xcb\xf5\xfb].[\x01-\x0c][\x01-\x1f].{8}\x00\x00.{18}"
    rb"[^\x00-\x20].{9}\x00[A-Z@+]": "is a dBASE file. Export it as text, such as CSV.",
}
_TEXT = {
    rb"(?m)^[\s\x0b]*(MSH|FHS|BHS)[^\w\s]\^~": f"holds HL7 messages, and is no table. Export {_FLATTEN}.",
    # A flattened table may keep the key `resourceType`, but nothing in it is nested.
    rb'(?s)\A\s*[\[{](?=.*"resourceType"\s*:\s*"[A-Z])(?=.*"(entry|code|subject|meta|identifier|name)"\s*:\s*[\[{])'
    rb'|\A\s*<.*xmlns="http://hl7.org/fhir"': f"is a FHIR bundle or export. Flatten it to {_FLATTEN}.",
}
_START = 1 << 14


def refuse_foreign(content: bytes, name: str, is_decoded: bool) -> None:
    find, marks = (re.search, _TEXT) if is_decoded else (re.match, _BINARY)
    for mark, problem in marks.items():
        if find(mark, content[:_START]):
            raise InputError(f"{name} {problem}")

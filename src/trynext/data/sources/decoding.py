"""Text in any encoding and with any line ends, as UTF-8 with plain ones."""

import codecs
import re

from trynext.data.request import Request
from trynext.messages.errors import refusal
from trynext.messages.notice import Notice, Public

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
_OTHER_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gbk"]
_OTHER_PAGES += ["cp850", "mac_roman"]
_SAMPLE_BYTES = 1 << 16
_CONTROL_BYTES = re.compile(rb"[\x01-\x08\x0e-\x19]")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode(_WESTERN, errors="replace") for byte in range(128, 256)}


def as_utf8(content: bytes, name: str, request: Request) -> bytes:
    marked = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or request.options.encoding or _wide_encoding(content)
    if encoding is None and _CONTROL_BYTES.search(content[:_SAMPLE_BYTES]) and b"\x00" in content[:_SAMPLE_BYTES]:
        raise refusal("{name} is not a table: it holds binary data. If it is text, name its --encoding.", name=name)
    if encoding is None and not _is_utf8(content):
        content = _from_code_page(content, name, request)
    elif encoding:
        content = _recoded(content, encoding, name)
        request.notes.form.append(encoding)
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x00\x1a")
    if b"\x00" in content:
        row = content.count(b"\n", 0, content.index(b"\x00")) + 1
        request.notes.warn(
            "Ignored zero bytes in the text, first in row {row}. Check that the file is not damaged.", row=row
        )
        content = content.replace(b"\x00", b"")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content if content.endswith(b"\n") else content + b"\n"


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 without a byte-order mark shows in the zero byte of each Latin letter."""
    sample = content[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _SAMPLE_BYTES):
            decoder.decode(content[start : start + _SAMPLE_BYTES])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except (LookupError, ValueError):
        return False
    return True


def _recoded(content: bytes, encoding: str, name: str) -> bytes:
    try:
        return content if encoding == "utf-8" and _is_utf8(content) else content.decode(encoding).encode()
    except UnicodeDecodeError as error:
        row = content[: error.start].count(b"\n") + 1
        raise refusal(
            "{name}, row {row}: the byte 0x{byte:02x} is not valid {encoding}. Give the right --encoding, or save the "
            "file as UTF-8.",
            name=name,
            row=row,
            byte=content[error.start],
            encoding=encoding,
        ) from error
    except (LookupError, ValueError) as error:
        raise refusal(
            "{name} cannot be read with {given}. Try utf-8 or cp1252.",
            name=name,
            given=Notice("--encoding {name!r}", python="encoding={name!r}", name=encoding),
        ) from error


def _from_code_page(content: bytes, name: str, request: Request) -> bytes:
    if _is_mostly_utf8(content):
        request.notes.warn(
            "The text is UTF-8 in part. The other bytes were read as {encoding}.", encoding=Public(_WESTERN)
        )
        return content.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
    encoding = request.remembered.encoding
    if encoding is None or encoding.lower().startswith("utf") or not _decodes(content, encoding):
        encoding = _likely_page(content, name)
        request.notes.warn(
            "The text is not UTF-8, so it was read as {encoding}. If accented letters look wrong, give --encoding.",
            encoding=Public(encoding),
        )
    request.notes.form.append(encoding)
    return _recoded(content, encoding, name)


def _is_mostly_utf8(content: bytes) -> bool:
    """Whether this is UTF-8 with some stray bytes, as in joined exports. Other code pages seldom form its sequences."""
    text = content.decode(errors="ignore")
    stray, accented = len(content) - len(text.encode()), len(text) - len(text.encode("ascii", errors="ignore"))
    is_latin = not re.search(rb"[\x80-\xff]{5}", content)
    return accented > 2 * stray or (is_latin and bool(re.search(rb"[A-Za-z]\xc3[\x80-\xbf][A-Za-z]", content)))


def _likely_page(content: bytes, name: str) -> str:
    """Western Windows, unless that gives nonsense: detectors are unreliable on a few accented letters."""
    lines = (line for line in content.splitlines() if not _is_utf8(line))
    sample = b"\n".join(sorted(set(lines)))[:_SAMPLE_BYTES]
    if not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|[a-z][\x80-\x89\x8e\xb3\xb9][a-z]", sample):
        return _WESTERN
    from charset_normalizer import from_bytes

    best = from_bytes(sample.rpartition(b"\n")[0] or sample, cp_isolation=[_WESTERN, *_OTHER_PAGES]).best()
    if best is None:
        raise refusal(
            "{name} is not UTF-8 text, and its code page is not clear. Give --encoding, such as cp1250.", name=name
        )
    return best.encoding

"""The bytes of a text file, unpacked and as UTF-8."""

import codecs
import gzip
import re
import zlib

from .request import Request

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UTF8_LETTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_SAMPLE = 1 << 20


def utf8_content(request: Request) -> bytes:
    raw = _unpacked(request)
    if not raw.isascii() or request.encoding or b"\0" in raw:
        raw = _decoded(raw, request).lstrip("\ufeff").encode()
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:4096])) > len(raw[:4096]) / 50:
        raise request.error("this is not a text file. Say what kind of file it is with format=.")
    # Fixed-width exports pad with NUL, and DOS programs end with Ctrl-Z.
    return raw.replace(b"\0", b"").removesuffix(b"\x1a")


def _unpacked(request: Request) -> bytes:
    with request.path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    if not packed:
        return request.path.read_bytes()
    try:
        # Measured before any of it is kept, so that a refusal costs no memory.
        with gzip.open(request.path) as stream:
            while stream.read(1 << 22):
                request.check_unpacked(stream.tell())
            stream.seek(0)
            return stream.read()
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise request.error(
            f"the compressed file is damaged or cut short ({error}). Copy or export it again."
        ) from None


def _decoded(raw: bytes, request: Request) -> str:
    encoding = request.encoding or _evident_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise request.error(
            f"encoding={encoding!r} is not known. Common ones are 'utf-8' and 'cp1252'."
        ) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if encoding:
            raise request.error(
                f"line {line} is not valid {encoding} text. Name the right encoding=, or save "
                "the file as UTF-8."
            ) from None
        return _from_code_page(raw, error.start, line, request)
    if not request.encoding and encoding not in {None, "utf-8"}:
        request.note(f"The text was read as {encoding}.")
    return text


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) / 4 > 4 * head[low::2].count(0):
            return encoding
    return None


def _from_code_page(raw: bytes, start: int, line: int, request: Request) -> str:
    """No file says which code page it is in, so the only guess made is the commonest."""
    sample = raw[max(0, start - _SAMPLE) : start + _SAMPLE]
    high = len(re.findall(rb"[\x80-\xff]", sample))
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if sum(map(len, _UTF8_LETTER.findall(sample))) > high * 0.6:
        raise request.error(
            f"most of it is UTF-8, but line {line} has a letter in another encoding (byte "
            f"{raw[start]:#x}). Retype that letter and save the file as UTF-8."
        )
    text = raw.decode("cp1252", errors="replace")
    if in_runs > high / 4 or "\ufffd" in text:
        raise request.error(
            f"line {line} is not UTF-8, and the file does not say which encoding it uses. Name "
            f"its encoding, perhaps encoding={_likely_encoding(sample)!r}, or save it as UTF-8."
        )
    word = re.search(r"\w*[^\x00-\x7f]\w*", text[max(0, start - 20) : start + 20])
    request.doubt(
        "The file is not UTF-8, so it was read as Western European Windows text, which gives "
        f"{word[0] if word else ''!r} in line {line}. If that is right, confirm it with "
        "encoding='cp1252'. If not, name another encoding."
    )
    return text


def _likely_encoding(sample: bytes) -> str:
    import charset_normalizer

    best = charset_normalizer.from_bytes(sample).best()
    return best.encoding if best else "cp1251"

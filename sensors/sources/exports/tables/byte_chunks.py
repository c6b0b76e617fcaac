"""A text file, plain or gzip, as chunks of whole lines in UTF-8."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path

from sensors.sources.exports import limits
from sensors.sources.exports.problems import ExportProblem, Unfinished

GZIP_MAGIC = b"\x1f\x8b"
_QUOTED_LINES = 20


def raw_chunks(path: Path, chunk_bytes: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        packed = file.read(2) == GZIP_MAGIC
        file.seek(0)
        stream = gzip.GzipFile(fileobj=file) if packed else file
        unpacked_bytes = 0
        try:
            while chunk := stream.read(chunk_bytes):
                unpacked_bytes += len(chunk)
                if packed:
                    _check_unpacked(unpacked_bytes, file.tell())
                yield chunk
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise Unfinished(f"The gzip file is cut off or damaged ({error}). Pack or copy it again.") from None


def refuse_gzip_bomb(path: Path) -> None:
    """Unpack a suspiciously dense file without parsing it, so that it is refused in a moment and not in minutes."""
    with path.open("rb") as file, gzip.GzipFile(fileobj=file) as stream:
        unpacked_bytes = 0
        try:
            while chunk := stream.read(16 * limits.MIB):
                unpacked_bytes += len(chunk)
                _check_unpacked(unpacked_bytes, file.tell())
                if unpacked_bytes < file.tell() * limits.PACKING_RATIO / 4:
                    return
        except (EOFError, zlib.error, gzip.BadGzipFile):
            return  # Reading the file reports this.


def _check_unpacked(unpacked_bytes: int, packed_bytes: int) -> None:
    too_dense = unpacked_bytes > max(limits.PACKING_RATIO_FROM_BYTES, packed_bytes * limits.PACKING_RATIO)
    if too_dense or unpacked_bytes > limits.UNPACKED_BYTES:
        raise ExportProblem(
            f"The file unpacks past the limit of {limits.UNPACKED_BYTES // 2**30} GiB or {limits.PACKING_RATIO} times "
            "its size. If it is a real export, unpack it first."
        )


def line_chunks(path: Path, encoding: str, chunk_bytes: int) -> Iterator[bytes]:
    """Only the last chunk can lack a line end, and then it is that one line."""
    chunks = raw_chunks(path, chunk_bytes)
    if encoding != "utf-8":
        chunks = (text.encode() for text in _decoded(chunks, encoding))
    rest = b""
    for chunk in chunks:
        cut = chunk.rfind(b"\n") + 1
        first_line = len(rest) + chunk.find(b"\n")
        if cut and first_line < limits.LINE_BYTES >= len(chunk) and b'"' not in chunk and b'"' not in rest:
            # The usual case, with one copy of the chunk and not two.
            yield b"".join((rest, memoryview(chunk)[:cut]))
            rest = chunk[cut:]
            continue
        data = rest + chunk
        _check_line_length(data)
        cut = _last_record_end(data)
        if cut:
            yield data[:cut]
        rest = data[cut:]
    whole = max(rest.rfind(b"\n"), rest.rfind(b"\r")) + 1
    yield from filter(None, (rest[:whole], rest[whole:]))


def _decoded(chunks: Iterator[bytes], encoding: str) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    try:
        yield from map(decoder.decode, chunks)
    except UnicodeError as error:
        raise ExportProblem(f"The text is not {encoding} ({error}).", setting=("encoding", '"utf-8"')) from None


def _line_start(data: bytes, end: int) -> int:
    newline = data.rfind(b"\n", 0, end)
    return max(newline, data.rfind(b"\r", newline + 1, end)) + 1


def _check_line_length(data: bytes) -> None:
    start = 0
    while len(data) - start > limits.LINE_BYTES:
        following = _line_start(data, start + limits.LINE_BYTES + 1)
        if following <= start:
            raise ExportProblem(
                f"A line is longer than the limit of {limits.LINE_BYTES // limits.MIB} MiB. "
                "Check that this is an export with a row a line."
            )
        start = following


def _last_record_end(data: bytes) -> int:
    # A final CR may be half of a CR LF.
    cut = _line_start(data, len(data) - data.endswith(b"\r"))
    if b'"' not in data or data.count(b'"', 0, cut) % 2 == 0:
        return cut
    earlier = cut
    for _ in range(_QUOTED_LINES):
        earlier = _line_start(data, max(earlier - 2, 0))
        if data.count(b'"', earlier, cut) % 2:
            return earlier
    return cut

"""What a WAV file's header says that libsndfile does not pass on: when it began, and how long it should be."""

import re
import struct
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

_UNKNOWN_SIZE = 0x7FFF_0000
_MOST_CHUNKS = 1000


@dataclass
class WaveHeader:
    """`is_cut` says that the file ends before the sound does.

    `stray_s` is the length of what follows the sound without being a chunk, as a recorder that crashed leaves it.
    """

    start: datetime | None = None
    stated_s: float | None = None
    is_cut: bool = False
    stray_s: float = 0.0


def read_wave_header(path: Path) -> WaveHeader | None:
    """None for a file that is no WAV."""
    with path.open("rb") as file:
        head, file_size = file.read(12), path.stat().st_size
        if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or head[8:] != b"WAVE":
            return None
        order, header = ">" if head[:4] == b"RIFX" else "<", WaveHeader()
        rate_hz = byte_rate = long_size = 0
        broadcast, place = b"", 12
        for _ in range(_MOST_CHUNKS):
            file.seek(place)
            chunk = file.read(8 + 346)
            if len(chunk) < 8:
                break
            name, size, body = chunk[:4], struct.unpack(f"{order}I", chunk[4:8])[0], chunk[8:].ljust(346, b"\0")
            if not re.fullmatch(rb"[\w ]{4}", name) or (name != b"data" and place + size > file_size):
                header.stray_s = (file_size - place) / byte_rate if byte_rate else 0
                break
            if name == b"ds64":
                long_size = struct.unpack_from("<Q", body, 8)[0]
            elif name == b"fmt ":
                rate_hz, byte_rate = struct.unpack_from(f"{order}II", body, 4)
            elif name == b"bext":
                broadcast = body
            elif name == b"data":
                size = long_size or size
                is_unknown = not long_size and size >= _UNKNOWN_SIZE and size % 2**31 >= _UNKNOWN_SIZE
                header.stated_s = size / byte_rate if size and byte_rate and not is_unknown else None
                header.is_cut = header.stated_s is not None and place + 8 + size > file_size
            place += 8 + size + size % 2
    header.start = _origination(broadcast, rate_hz) if broadcast else None
    return header


def _origination(broadcast: bytes, rate_hz: int) -> datetime | None:
    """The count of samples since midnight is finer than the written time, but editors use it for their own timeline."""
    written = re.fullmatch(rb"(\d{4})\D(\d\d)\D(\d\d)(\d\d)\D(\d\d)\D(\d\d)", broadcast[320:338])
    try:
        start = datetime(*map(int, written.groups())) if written else None  # type: ignore[arg-type]
    except ValueError:
        return None
    if start is None:
        return None
    since_midnight_s = struct.unpack_from("<Q", broadcast, 338)[0] / max(rate_hz, 1)
    finer_s = since_midnight_s - (3600 * start.hour + 60 * start.minute + start.second)
    return start + timedelta(seconds=finer_s) if abs(finer_s) < 2 else start

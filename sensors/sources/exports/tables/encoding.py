"""Which encoding a text file is in."""

import codecs
import re

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LATIN = ["cp1252", "cp1250", "cp850", "mac-roman"]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "big5"]
_UNIT_SIGNS = "°µ²³±€£‰·×½¼§®–—’“”\xa0"


def detect_encoding(sample: bytes) -> tuple[str, bool]:
    """The encoding of a file that starts with `sample`, and whether that is a guess."""
    for mark, name in _MARKS:
        if sample.startswith(mark):
            return name, False
    even_nuls, odd_nuls = sample[:4096:2].count(0), sample[1:4096:2].count(0)
    if max(even_nuls, odd_nuls) > min(len(sample), 4096) / 4 > 4 * min(even_nuls, odd_nuls):
        return ("utf-16-be" if even_nuls > odd_nuls else "utf-16-le"), False
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    broken = text.count("\ufffd")
    # A stray byte does not outweigh the well-formed characters around it.
    if broken == 0 or len(re.findall(r"[^\x00-\x7f]", text)) > 4 * broken:
        return "utf-8", False
    return _guess_code_page(sample), True


def _guess_code_page(sample: bytes) -> str:
    words = b" ".join(dict.fromkeys(word for word in re.split(rb"[\s,;\"]+", sample) if not word.isascii()))[:8192]
    # Latin alphabets set single accented letters among plain ones; other scripts come in runs.
    # General detectors misjudge the former when degree and cube signs are all there is.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}|(?:[\x81-\x9f][\x40-\xfc]){2,}", words)))
    if in_runs > len(re.findall(rb"[\x80-\xff]", words)) / 2:
        return _guess_other_script(words)
    return min(_LATIN, key=lambda name: _count_implausible(words.decode(name, "replace")))


def _guess_other_script(words: bytes) -> str:
    from charset_normalizer import from_bytes

    def text_in(name: str) -> str:
        return words.decode(name, "replace")

    def share(pattern: str, text: str) -> float:
        return len(re.findall(pattern, text)) / max(1, len(re.findall(r"[^\x00-\x7f]", text)))

    # A header is too short for letter statistics, so the structure of the commonest code pages goes first.
    if share("[\u3041-\u30ff]", text_in("cp932")) > 0.2 and "\ufffd" not in text_in("cp932"):
        return "cp932"
    cyrillic = text_in("cp1251")
    if share("[А-яЁё°№]", cyrillic) > 0.95 and not re.search("[а-я][А-Я]", cyrillic):
        return "cp1251"
    if share("[가-힣℃]", text_in("euc-kr")) == 1:
        return "cp949"
    if "\ufffd" not in text_in("gb2312"):
        return "gb18030"
    best = from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else _LATIN[0]


def _count_implausible(text: str) -> int:
    count = 0
    padded = f" {text} "
    for match in re.finditer(r"[^\x00-\x7f]", padded):
        before, character, after = padded[match.start() - 1], match[0], padded[match.end()]
        if character in _UNIT_SIGNS:
            count += character in "²³±£½¼§" and after.isalpha() and (character != "³" or before != "m")
        elif character.isalpha():
            wrong_case = (character.islower() and after.isupper() and not before.isalpha()) or (
                character.isupper() and before.islower()
            )
            count += character == "œ" and after not in "uil"
            count += wrong_case or not (before.isalpha() or after.isalpha() or character in "àØ")
        else:
            count += 2
    return count

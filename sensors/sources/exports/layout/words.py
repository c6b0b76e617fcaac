"""What column headings and row labels commonly mean, in the languages that exports come in."""

import re

from sensors.signals.samples import fold_name


def _whole(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\W*(?:{pattern})\W*")


_TIME_WORDS = (
    "time|date|datetime|timestamp|stamp|epoch|unix|utc|ts|datum|zeit|uhrzeit|zeitstempel|tid|tidpunkt|tijd|aika"
    "|fecha|hora|heure|temps|horodatage|tempo|ora|czas|время|дата"
)
TIME = re.compile(rf"(?:.*[\W_])?(?:{_TIME_WORDS})(?:[\W_].*)?|(?:date|time).*|.*(?:time|时间|日期|時刻|日時|시간).*|t")
ELAPSED = _whole(
    r"(?:t|time|zeit|tid|elapsed(?: time)?|rel\w* time)(?:[ _(\[/]+(?:in )?(?P<unit>[a-z]+))?|(?P<bare>seconds|minutes)"
)
CLOCK_NUMBER = re.compile(rf"{ELAPSED.pattern}|.*(?:stamp|stempel|epoch|unix|utc|date|datum).*|ts")
MILLISECONDS = _whole("ms|msec|millis|millitm|milliseconds?")
UTC = re.compile(r"(?:.*[\W_])?(?:utc|gmt)(?![ ]?[+-])(?:[\W_].*)?|.*timeutc|utctime.*")
CALENDAR_PARTS = [
    _whole(words)
    for words in [
        "year|yyyy|jahr|år",
        "month|monat|månad",
        "day|dd|tag|dag",
        "hours?|hh|hr|stunde|timme",
        "minutes?|min|minut",
        "seconds?|sec|ss|sekunde?",
    ]
]
TAG = _whole(
    r"(?:tag|var|variable|point|item|signal|sensor|parameter|channel|node|metric|attribute|measurement|pi ?point)"
    r"[ _]?(?:name|id|index|path|no)?|name|ch|messstelle|messpunkt|kanal|tagg|位号|变量名?"
)
VALUE = _whole(
    r"(?:var|tag|real|num|numeric|raw|ip_trend)?[ _]?(?:value|val|wert|värde|valeur|valor)y?|messwert|reading|数?值"
)
UNIT = _whole(r"(?:eng\w*[ _.]*)?units?|uom|eu|einheit|enhet|unité|单位")
DESCRIPTION = _whole(r"desc\w*|beschreibung|type|kind|format|min\w*|max\w*|描述")
QUALITY = re.compile(
    r"(?P<of>.*?)(?:(?:^|[\W_]+)(?:q|qc|qual|good|isgood|valid|questionable)|[\W_]*"
    r"(?P<word>quality|qualität|kvalitet|validity|status|flag|质量))(?:[ _]?(?:code|flag|detail|text))?\W*"
)
BOOKKEEPING = _whole(r"messages?|comments?|remarks?|notes?|annotat\w+|substituted|marker|kommentar|bemerkung")
ROW_NUMBER = _whole(r"|unnamed: \d+|index|idx|row|record|rownum|line|no|nr|n|id|sample|scan|序号")

_UNIT_PARTS = (
    r"[kmμuc]?(?:pa|bar|psi|g|m|l|w|va|var|wh|v|a|hz|j|n|nm|s|mol)[ag]?|deg ?[cf]?|°[cf]?|[cfk]|%|‰|ppm|ppb|rpm|t|h"
    r"|hr|d|min|sec|ph|ft|in|lb|gal|gpm|cfm|mmhg|mmh2o|ohm|db|units?|percent|1|-"
)
_UNIT_TEXT = re.compile(rf"[\[(].*[\])]|(?:(?:{_UNIT_PARTS})\^?[23]?(?:[/*· ]|$))+")


def is_a(word: re.Pattern[str], heading: str) -> bool:
    return word.fullmatch(fold_name(heading)) is not None


def is_unit(text: str) -> bool:
    return len(text) <= 24 and _UNIT_TEXT.fullmatch(fold_name(text)) is not None

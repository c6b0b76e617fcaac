"""The account of how a file was read: what was found, counted, skipped and doubted."""

from pydantic import BaseModel, Field

from sensors.sources.exports.problems import excerpt, setting_advice

_EXAMPLES_KEPT = 10
_TEXTS_KEPT = 20


class TagCounts(BaseModel):
    """A tag's cells: `good` hold a value, `blank` hold nothing, and `bad` are counted by their text."""

    unit: str = ""
    good: int = 0
    blank: int = 0
    bad: dict[str, int] = Field(default_factory=dict)
    states: dict[str, int] = Field(default_factory=dict)

    def count_bad(self, text: str, count: int) -> None:
        text = excerpt(text, 40)
        if text not in self.bad and len(self.bad) >= _TEXTS_KEPT:
            text = "(other text)"
        if count:
            self.bad[text] = self.bad.get(text, 0) + int(count)


class Reading(BaseModel):
    file: str
    section: str = Field("sources.NAME", exclude=True)
    format: str = ""
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    layout: str = ""
    clock: str = ""
    timezone: str = "UTC"
    dayfirst: bool | None = None
    rows: int = 0
    first_ns: int | None = None
    last_ns: int | None = None
    tags: dict[str, TagCounts] = Field(default_factory=dict)
    duplicate_rows: int = 0
    rows_sharing_a_time: int = 0
    rows_waiting: int = 0
    # What a clock of time elapsed showed in the first row, which is the one that `start` dates.
    first_elapsed_ns: int | None = Field(None, exclude=True)
    skipped_columns: dict[str, str] = Field(default_factory=dict)
    skipped_lines: int = 0
    skipped_examples: list[str] = Field(default_factory=list)
    warnings: list[str] = Field(default_factory=list)

    def skip_line(self, line: int, cells: list[str], reason: str) -> None:
        self.skipped_lines += 1
        if len(self.skipped_examples) < _EXAMPLES_KEPT:
            self.skipped_examples.append(f'line {line}, {reason}: "{excerpt(" ".join(cells[:20]).strip())}"')

    def warn(self, text: str, setting: tuple[str, str] | None = None) -> None:
        if setting:
            text += " " + setting_advice(*setting, self.section)
        if text not in self.warnings:
            self.warnings.append(text)

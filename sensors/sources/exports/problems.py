"""Errors about an export. The reader adds the file's name and where settings go."""

from estimators.errors import InputError


class ExportProblem(InputError):
    """Why a file cannot be read. `setting` is a key and an example of its value, such as ("decimal", '","')."""

    def __init__(self, cause: str, *, line: int | None = None, setting: tuple[str, str] | None = None) -> None:
        super().__init__(cause)
        self.line = line
        self.setting = setting

    def located(self, file: str, section: str) -> "ExportProblem":
        """The same kind of problem with its full message."""
        place = file if self.line is None else f"{file}, line {self.line}"
        fix = "" if self.setting is None else "\n" + setting_advice(*self.setting, section)
        return type(self)(f"{place}: {self}{fix}")


class Unfinished(ExportProblem):
    """The file may be whole once its writer is done."""


class NoRows(Unfinished):
    """The file holds no data row."""


class NoDate(ExportProblem):
    """The file does not say when it begins."""


class NoClock(NoDate):
    """Nor does it say how far apart its rows are."""


class UndecidedDates(ExportProblem):
    """Day-first and month-first are both possible."""


def setting_advice(key: str, example: str, section: str) -> str:
    flag = "--dayfirst or --no-dayfirst" if key == "dayfirst" else "--" + key.replace("_", "-")
    return f"Set {key} = {example} under [{section}], or pass {flag}."


def excerpt(text: str, length: int = 60) -> str:
    """A piece of a user's file, short and without control characters, for a message."""
    shown = "".join(character if character.isprintable() else " " for character in text[:length]).strip()
    return shown + ("..." if len(text) > length else "")

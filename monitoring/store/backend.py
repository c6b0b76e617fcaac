"""What the store needs from a database."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import ClassVar

from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

LEFT_WHOLE = "What was stored before is whole, and the job resumes from there."


class StoreFailure(OSError):
    """The database is full or gone. The command exits with status 1."""


class Backend(ABC):
    begin_reading: ClassVar[str]
    begin_writing: ClassVar[str]
    engine: Engine
    schema: str | None = None

    @abstractmethod
    def prepare(self) -> None:
        """Make the place for a store. Until this is called, the database is only looked at."""

    @abstractmethod
    def lock(self, name: str, waiting: Callable[[], None]) -> AbstractContextManager[None]: ...

    @abstractmethod
    def failure(self, error: DBAPIError) -> StoreFailure: ...

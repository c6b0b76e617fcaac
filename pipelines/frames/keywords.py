"""Keywords as the plant file would spell them, so that they get the same checks and messages."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from os import PathLike, fspath
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError, nearest_hint


def as_written(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): as_written(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [as_written(each) for each in value]
    if isinstance(value, timedelta | np.timedelta64):
        return f"{pd.Timedelta(value).total_seconds():f}s"
    if isinstance(value, datetime | np.datetime64):
        return pd.Timestamp(value).to_pydatetime(warn=False)
    if isinstance(value, PathLike):
        return fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def check_known(keywords: Collection[str], known: Collection[str]) -> None:
    for name in keywords:
        if name not in known:
            raise InputError(f"{name}: There is no such keyword. {nearest_hint(name, known)}")

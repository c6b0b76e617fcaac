"""The one family of errors that a user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix, and the command exits with status 2."""


def nearest_hint(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name closest to a mistyped one."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    if not by_folded:
        return "There is none to choose from."
    if close := get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5):
        return f'Did you mean "{by_folded[close[0]]}"?'
    ranked = get_close_matches(name.casefold(), by_folded, n=8, cutoff=0.0)
    more = f" and {len(by_folded) - len(ranked)} more" if len(by_folded) > len(ranked) else ""
    return "Choose from " + ", ".join(f'"{by_folded[folded]}"' for folded in ranked) + more + "."

"""Passwords as salted scrypt hashes, which are safe to keep in the plant file."""

import hashlib
import hmac
import re
import secrets

from estimators.errors import InputError

_HASH = re.compile(r"scrypt:(1[4-7]):([0-9a-f]{32}):([0-9a-f]{64})")
_COST = 15
_LENGTHS = range(8, 201)


def _derive(password: str, cost: int, salt: bytes) -> bytes:
    return hashlib.scrypt(password.encode(errors="replace"), salt=salt, n=2**cost, r=8, p=3, maxmem=2**28, dklen=32)


def hash_password(password: str) -> str:
    if len(password) not in _LENGTHS:
        raise InputError(f"A password has {_LENGTHS[0]} to {_LENGTHS[-1]} characters. Choose another.")
    salt = secrets.token_bytes(16)
    return f"scrypt:{_COST}:{salt.hex()}:{_derive(password, _COST, salt).hex()}"


def check_hash(text: str) -> str:
    if not _HASH.fullmatch(text):
        raise InputError(
            "This is not a password hash. Make one with plantwatch password, and never write the password."
        )
    return text


def is_password(password: str, stored: str | None) -> bool:
    """It takes as long with no stored hash, so that the time does not tell which names exist."""
    found = _HASH.fullmatch(stored or f"scrypt:{_COST}:{'0' * 32}:{'0' * 64}")
    assert found is not None
    return hmac.compare_digest(_derive(password, int(found[1]), bytes.fromhex(found[2])), bytes.fromhex(found[3]))

"""The page's password, as it is stored."""

import hashlib
import hmac
import re
import secrets

SHORTEST, LONGEST = 8, 256
# PBKDF2, as scrypt at any useful setting takes more memory than the daemon has to spare.
_ROUNDS = 600_000
_FORMAT = re.compile(r"pbkdf2-sha256\$([1-9]\d{0,6})\$([0-9a-f]{32})\$([0-9a-f]{64})", re.ASCII)


def hashed(password: str, rounds: int = _ROUNDS) -> str:
    salt = secrets.token_hex(16)
    return f"pbkdf2-sha256${rounds}${salt}${_derived(password, salt, rounds)}"


def is_hash(text: str) -> bool:
    return bool(_FORMAT.fullmatch(text))


def matches(password: str, stored: str) -> bool:
    """Slow by design: call it in a thread."""
    _, rounds, salt, expected = stored.split("$")
    return hmac.compare_digest(_derived(password, salt, int(rounds)), expected)


def _derived(password: str, salt: str, rounds: int) -> str:
    raw = password.encode(errors="surrogatepass")
    return hashlib.pbkdf2_hmac("sha256", raw, bytes.fromhex(salt), rounds).hex()

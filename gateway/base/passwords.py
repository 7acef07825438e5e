"""The page's password, as it is stored."""

import hashlib
import hmac
import re
import secrets

SHORTEST = 8
LONGEST = 256
# We use PBKDF2, because scrypt at any useful setting takes more memory than the daemon has to spare.
_ROUNDS = 600_000
_FORMAT = re.compile(r"pbkdf2-sha256\$([1-9]\d{0,6})\$([0-9a-f]{32})\$([0-9a-f]{64})", re.ASCII)


def hash_password(password: str, rounds: int = _ROUNDS) -> str:
    """Returns the text to store: the scheme, the rounds, a new salt and the derived key."""
    salt = secrets.token_hex(16)
    return f"pbkdf2-sha256${rounds}${salt}${_derive_key(password, salt, rounds)}"


def is_hash(text: str) -> bool:
    return bool(_FORMAT.fullmatch(text))


def matches(password: str, stored: str) -> bool:
    """Returns whether the password fits the stored hash. It is slow by design, so call it in a thread."""
    _, rounds, salt, expected = stored.split("$")
    return hmac.compare_digest(_derive_key(password, salt, int(rounds)), expected)


def _derive_key(password: str, salt: str, rounds: int) -> str:
    raw = password.encode(errors="surrogatepass")
    return hashlib.pbkdf2_hmac("sha256", raw, bytes.fromhex(salt), rounds).hex()

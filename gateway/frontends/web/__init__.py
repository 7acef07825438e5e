"""The page for the phone, and the API under it, served by aiohttp.

A request passes through `server` (accepts connections), `connection` (limits on size, time and pace) and
`app` (routes and middleware, with `origins` and `logins`) to a handler in `api` or `assets`.
"""

import os
from importlib import import_module


def _import_aiohttp_without_certificates() -> None:
    """Imports aiohttp with OpenSSL's bundle of CA certificates hidden from it, which saves 2 MB.

    On import, aiohttp loads the bundle into two TLS contexts for its client, which a server never uses.
    They still verify, but only against OpenSSL's folder of certificates, which is read on demand. So a
    client in this process should pass its own `ssl.create_default_context()`.
    """
    bundle = os.environ.get("SSL_CERT_FILE")
    os.environ["SSL_CERT_FILE"] = os.devnull
    try:
        import_module("aiohttp")
    finally:
        if bundle is None:
            del os.environ["SSL_CERT_FILE"]
        else:
            os.environ["SSL_CERT_FILE"] = bundle


_import_aiohttp_without_certificates()

"""The proxy and the certificate authorities that the environment names."""

import os
import ssl
import urllib.request
from functools import lru_cache
from pathlib import Path

from yarl import URL

from grbsearch.core.errors import ConfigError

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_BUNDLES = ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")
UNTRUSTED = (
    "If your network has a certificate authority of its own, set SSL_CERT_FILE to its PEM file"
)


def proxy_for(address: URL) -> tuple[URL, str] | None:
    """The proxy and the variable that names it. As with curl, `host:port` means HTTP."""
    proxies = urllib.request.getproxies()
    scheme = next((name for name in (address.scheme, "all") if name in proxies), None)
    if not scheme or address.host in _LOOPBACK or urllib.request.proxy_bypass(address.host or ""):
        return None
    text, variable = proxies[scheme].strip(), f"{scheme.upper()}_PROXY"
    try:
        proxy = URL(text if "://" in text else f"http://{text}")
        if proxy.host and proxy.port and proxy.scheme in ("http", "https"):
            return proxy, variable
    except ValueError:
        pass
    raise ConfigError(
        f"the proxy in {variable} cannot be used: write it as http://host:port. SOCKS is not "
        "supported, and any / ? # in a password is written as %2F %3F %23"
    )


def trusted_authorities() -> ssl.SSLContext:
    """The system's, and those in the files that other tools are given."""
    return _context(tuple((name, os.environ[name]) for name in _BUNDLES if os.environ.get(name)))


@lru_cache
def _context(bundles: tuple[tuple[str, str], ...]) -> ssl.SSLContext:
    context = ssl.create_default_context()
    for variable, path in bundles:
        try:
            is_folder = Path(path).is_dir()
            context.load_verify_locations(*((None, path) if is_folder else (path, None)))
        except OSError as error:
            raise ConfigError(
                f"{variable} is {path}, which is not a PEM file of certificates "
                f"({error.strerror or error})"
            ) from None
    return context

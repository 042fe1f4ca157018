"""Addresses of archives, stores and results: paths or fsspec URLs, which may hold secrets."""

import re
from pathlib import Path

# A password may hold a raw "@", so the user part runs to the authority's last one.
# One with a raw "/" is known by the colon before it, where no port number follows.
_USER = re.compile(r"(?<=://)(?:[^\s/:\[]*:(?!\d*(?:/|$))[^\s@]*@)?(?:[^\s/]*@)?")
# Libraries quote addresses without their scheme too.
_BARE_USER = re.compile(r"""(?<![^\s'"])[\w.%-]+:(?!//)[^\s'"]+@""")
_QUERY = re.compile(r"(://[^\s?#]*)[?#][^\s'\"<>]*")


def redact(text: str) -> str:
    """`text` with the user, password and query of every URL in it taken out.

    It takes one address or a whole message.
    """
    return _QUERY.sub(r"\1", _BARE_USER.sub("", _USER.sub("", text)))


def is_http(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def public_address(url: str) -> str:
    """One spelling of `url`, free of secrets, to record and to compare."""
    if "://" in url and not url.startswith("file://"):
        return redact(url).rstrip("/")
    return str(Path(url.removeprefix("file://")).expanduser().resolve())

"""Single attempts to read a file or a folder's listing, over HTTP or through fsspec."""

import asyncio
import io
import re
import time
from collections.abc import Awaitable, Callable
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar
from urllib.parse import unquote

import aiohttp
import fsspec
from yarl import URL

from grbsearch import __version__
from grbsearch.archive import network
from grbsearch.archive.settings import ArchiveSettings
from grbsearch.core.errors import ConfigError, DataError
from grbsearch.core.urls import is_http, public_address, redact
from grbsearch.storage.textfiles import describe_size

T = TypeVar("T")

_MAX_LISTING_BYTES = 64 * 2**20
# A server that sends a byte now and then never falls silent, so the whole transfer has a limit.
_TIMEOUTS_IN_A_TRANSFER = 10
_LINK = re.compile(r"""href\s*=\s*["']?([^"'\s>?#]+)""", re.IGNORECASE)
_INDEX_PAGE = re.compile(r"index of|directory listing|parent directory", re.IGNORECASE)
_ANONYMOUS: dict[str, dict[str, object]] = {
    "s3": {"anon": True},
    "gs": {"token": "anon"},
    "gcs": {"token": "anon"},
}
_IF_PUBLIC = ". If the bucket is public, set archive.anonymous to true"


class DownloadError(DataError):
    """An attempt failed, so it is not known whether the file exists."""

    def __init__(
        self, cause: str, *, lasting: bool = False, silent: bool = False, wait: float = 0.0
    ) -> None:
        super().__init__(redact(cause))
        self.lasting = lasting
        """Another try would end the same way."""
        self.silent = silent
        """The server did not answer at all."""
        self.wait = wait
        """Seconds that the server asked us to stay away."""


class NotListed(DownloadError):
    """The server will not list a folder, which may or may not be there."""


def is_nasa(address: str) -> bool:
    return bool(re.match(r"https?://heasarc\.gsfc\.nasa\.gov/|s3://nasa-heasarc/", address))


class Transport(Protocol):
    """Each method gives None for what the archive says it does not have."""

    is_local: bool

    async def read(self, path: str, limit: int) -> bytes | None: ...

    async def size(self, path: str) -> int | None: ...

    async def names(self, folder: str, pattern: re.Pattern[str]) -> list[str] | None: ...

    async def close(self) -> None: ...


def open_transport(url: str, settings: ArchiveSettings) -> Transport:
    """Call this on the event loop that will use the transport."""
    return _Http(url, settings) if is_http(url) else _FileSystem(url, settings)


def _too_large(limit: int) -> DownloadError:
    return DownloadError(f"it is larger than the limit of {describe_size(limit)}", lasting=True)


class _Http:
    is_local = False

    def __init__(self, url: str, settings: ArchiveSettings) -> None:
        # The query may be a signature, so it goes with each request exactly as it was written.
        root, _, self._query = url.partition("#")[0].partition("?")
        try:
            self._root = str(URL(root)).rstrip("/")
            host = URL(root).host
        except ValueError:
            host = None
        if not host:
            raise ConfigError(
                "archive.url is not a valid address (write any / ? # in a password as %2F %3F %23)"
            )
        self._timeout = settings.timeout
        proxy = network.proxy_for(URL(root))
        self._proxy = proxy[0] if proxy else None
        self._via = f" (through the proxy in {proxy[1]})" if proxy else ""
        is_secure = "https" in (URL(root).scheme, self._proxy and self._proxy.scheme)
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(
                limit=0, ssl=network.trusted_authorities() if is_secure else True
            ),
            timeout=aiohttp.ClientTimeout(
                total=settings.timeout * _TIMEOUTS_IN_A_TRANSFER,
                connect=min(settings.timeout, 10.0),
                sock_read=settings.timeout,
            ),
            headers={"User-Agent": f"grbsearch/{__version__}"},
            trust_env=host not in ("localhost", "127.0.0.1", "::1"),
        )

    async def read(self, path: str, limit: int) -> bytes | None:
        return await self._get(path, partial(_body, limit=limit))

    async def size(self, path: str) -> int | None:
        # Not HEAD, which a signed address may not allow. The body is left unread.
        async def length(response: aiohttp.ClientResponse) -> int:
            if response.content_length is None:
                raise DownloadError("the server does not give sizes", lasting=True)
            return response.content_length

        return await self._get(path, length)

    async def names(self, folder: str, pattern: re.Pattern[str]) -> list[str] | None:
        body = await self._get(f"{folder}/", partial(_body, limit=_MAX_LISTING_BYTES))
        if body is None:
            return None
        page = body.decode(errors="replace")
        links = {unquote(link).rstrip("/").rpartition("/")[2] for link in _LINK.findall(page)}
        found = sorted(filter(pattern.fullmatch, links))
        if not found and not _INDEX_PAGE.search(page) and not any(map(_is_trigger_folder, links)):
            raise DownloadError("the server sent a page that is not a folder listing")
        return found

    async def close(self) -> None:
        await self._session.close()

    async def _get(
        self, path: str, take: Callable[[aiohttp.ClientResponse], Awaitable[T]]
    ) -> T | None:
        url = f"{self._root}/{path}" + (f"?{self._query}" if self._query else "")
        answered = lasting = False
        try:
            async with self._session.get(URL(url, encoded=True), proxy=self._proxy) as response:
                answered = True
                if response.status in (404, 410):
                    await _body(response, _MAX_LISTING_BYTES)  # It frees the connection.
                    return None
                if response.status != 200:
                    raise _refusal(response, self._via, is_listing=path.endswith("/"))
                return await take(response)
        except TimeoutError:
            cause = f"timed out: the server stalled (archive.timeout is {self._timeout:g} s)"
        except aiohttp.ClientPayloadError:
            cause = "the download was cut short"
        except aiohttp.TooManyRedirects:
            cause, lasting = "the server redirects without end", True
        except aiohttp.ClientConnectorCertificateError as error:
            why = getattr(error.certificate_error, "verify_message", error.certificate_error)
            cause = f"the server's certificate is not trusted ({why}). {network.UNTRUSTED}"
            lasting = True
        except (aiohttp.ClientError, OSError, ValueError) as error:
            cause = str(error) or type(error).__name__
        raise DownloadError(cause + self._via, lasting=lasting, silent=not answered)


async def _body(response: aiohttp.ClientResponse, limit: int) -> bytes:
    body = io.BytesIO()
    async for piece in response.content.iter_any():
        body.write(piece)
        if body.tell() > limit:
            raise _too_large(limit)
    return body.getvalue()


def _is_trigger_folder(name: str) -> bool:
    return bool(re.match(r"\d{5,}_", name))


def _refusal(response: aiohttp.ClientResponse, via: str, *, is_listing: bool) -> DownloadError:
    status = response.status
    cause = f"the server answered {status} {response.reason or ''}".strip() + via
    # Servers that do not list folders refuse in several ways.
    if is_listing and status in (403, 405, 501):
        return NotListed(f"{cause}, and so does not list the folder", lasting=True)
    return DownloadError(
        cause,
        lasting=400 <= status < 500 and status not in (408, 425, 429),
        wait=_seconds_to_wait(response.headers.get("Retry-After", "")),
    )


def _seconds_to_wait(retry_after: str) -> float:
    """Retry-After holds either seconds or a date."""
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", retry_after.strip()):
        return float(retry_after)
    try:
        return max(0.0, parsedate_to_datetime(retry_after).timestamp() - time.time())
    except ValueError:
        return 0.0


class _FileSystem:
    def __init__(self, url: str, settings: ArchiveSettings) -> None:
        address = public_address(url)
        self.is_local = "://" not in address
        if self.is_local and not Path(address).is_dir():
            raise ConfigError(f"the archive {address} is not a folder")
        is_public = settings.anonymous or is_nasa(url)
        anonymous = _ANONYMOUS.get(url.partition("://")[0], {})
        self._advice = "" if is_public or not anonymous else _IF_PUBLIC
        try:
            self._files, root = fsspec.url_to_fs(
                address if self.is_local else url, **(anonymous if is_public else {})
            )
        except Exception as error:  # An unknown protocol, a missing package, a refused login.
            cause = self._explain(error)
            raise ConfigError(redact(f"cannot open the archive {address}: {cause}")) from None
        self._root = root.rstrip("/")
        self._timeout = settings.timeout * _TIMEOUTS_IN_A_TRANSFER

    async def size(self, path: str) -> int | None:
        return await self._call(self._size, f"{self._root}/{path}")

    async def read(self, path: str, limit: int) -> bytes | None:
        # A mirror on disk may have been unpacked.
        for name in dict.fromkeys((path, path.removesuffix(".gz") if self.is_local else path)):
            body = await self._call(partial(self._read, limit=limit), f"{self._root}/{name}")
            if body is not None:
                return body
        return None

    async def names(self, folder: str, pattern: re.Pattern[str]) -> list[str] | None:
        paths = await self._call(self._list, f"{self._root}/{folder}")
        if paths is None:
            return None
        return sorted(filter(pattern.fullmatch, (p.rstrip("/").rpartition("/")[2] for p in paths)))

    async def close(self) -> None:
        pass

    def _size(self, path: str) -> int:
        return Path(path).stat().st_size if self.is_local else self._files.size(path) or 0

    def _read(self, path: str, limit: int) -> bytes:
        if self._size(path) > limit:
            raise _too_large(limit)
        return self._files.cat_file(path)

    def _list(self, path: str) -> list[str]:
        self._files.invalidate_cache(path)
        return self._files.ls(path, detail=False)

    async def _call(self, function: Callable[[str], T], path: str) -> T | None:
        try:
            if self.is_local:
                return function(path)
            return await asyncio.wait_for(asyncio.to_thread(function, path), self._timeout)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except DownloadError:
            raise
        except Exception as error:  # Each back end has errors of its own.
            raise DownloadError(
                self._explain(error), lasting=_is_denial(error), silent=True
            ) from None

    def _explain(self, error: Exception) -> str:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if "CERTIFICATE_VERIFY_FAILED" in cause:
            return f"{cause}. {network.UNTRUSTED} (for S3, AWS_CA_BUNDLE)"
        return cause + (self._advice if _is_denial(error) else "")


def _is_denial(error: Exception) -> bool:
    return isinstance(error, PermissionError) or "Credential" in type(error).__name__

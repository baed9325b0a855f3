"""Files behind HTTP, which is also the ground that S3 stands on."""

import errno
import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp
from yarl import URL

from coincide.locations import transport
from coincide.locations.entries import Entry
from coincide.locations.failures import (
    AccessError,
    ReplacedError,
    may_pass,
    refusal,
    translated_errors,
    unreachable,
)
from coincide.locations.fsspec_files import FsspecFiles
from coincide.locations.s3_settings import DEFAULT_ATTEMPTS
from coincide.locations.transport import Reply, run_each


class Address(NamedTuple):
    """Where a request goes, and with what."""

    url: URL
    headers: Mapping[str, str]
    proxy: str | None


@dataclass
class Request:
    """What is asked of a location. The ranges of one object share one request, and so one signature."""

    method: str
    url: str
    query: dict[str, str] = field(default_factory=dict)
    body: bytes | None = field(default=None, repr=False)
    headers: dict[str, str] = field(default_factory=dict, repr=False)
    address: Address | None = field(default=None, repr=False)
    addressed_for: object = field(default=None, repr=False)
    """What the address was made from, so that it is made again when that changes."""


def proxy_for(url: str) -> str | None:
    """The proxy that the usual variables name. aiohttp's own look-up starts a thread for each request."""
    parts = urlsplit(url)
    return None if proxy_bypass(parts.netloc) else getproxies().get(parts.scheme)


class WebFiles(FsspecFiles):
    """fsspec's HTTP client takes a 403 for an absent file and a whole file for a range, so it only lists."""

    attempts = DEFAULT_ATTEMPTS
    ca_bundle: str | None = None
    follows_redirects = True

    def read_many(self, urls: Sequence[str]) -> list[bytes | None]:
        async def read(url: str) -> bytes | None:
            reply = await self.send(Request("GET", url))
            return reply.body if self.found(url, reply) else None

        return run_each(read, urls)

    def read_ranges(self, url: str, ranges: Sequence[tuple[int, int]], etag: str = "") -> list[bytes]:
        request, etags = self.request_for_ranges(url), set()

        async def read(span: tuple[int, int]) -> bytes:
            if span[1] <= span[0] or (reply := await self.send(request, span)).status == 416:
                return b""
            if not self.found(url, reply):
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), url)
            etags.add(reply.etag)
            return reply.body

        parts = run_each(read, ranges)
        if etag and etags - {etag}:
            raise ReplacedError(url)
        if len(etags) > 1:
            raise AccessError(f"{url} changed while it was being read. Repeat this command.")
        return parts

    def request_for_ranges(self, url: str) -> Request:
        return Request("GET", url)

    def describe(self, urls: Sequence[str]) -> list[Entry | None]:
        async def head(url: str) -> Entry | None:
            reply = await self.send(Request("HEAD", url))
            size = reply.headers.get("Content-Length")
            if reply.status in (400, 403, 405) or (reply.status == 200 and size is None):
                # A HEAD's reply has no room for the cause of a refusal, which may be expired keys.
                reply = await self.send(Request("GET", url), (0, 1))
                size = reply.headers.get("Content-Range", "").partition("/")[2] or reply.headers.get(
                    "Content-Length"
                )
                if reply.status == 416:
                    return Entry(url, 0, reply.etag)
            if reply.status == 403 and reply.code in ("AccessDenied", ""):
                return Entry(url, -1, "")
            return Entry(url, int(size or 0), reply.etag) if self.found(url, reply) else None

        entries = run_each(head, urls)
        # Where listing is forbidden, 403 is also the answer for an absent object. But not for all of them.
        if entries and all(entry and entry.size < 0 for entry in entries):
            raise refusal(urls[0], 403, "AccessDenied")
        return entries

    def exists(self, url: str) -> bool:
        return self.describe([url])[0] is not None

    def write_many(self, objects: Sequence[tuple[str, bytes]], fsync: bool) -> None:
        raise AccessError(
            f"{objects[0][0]} is a web address, which is only read. Give a path or an s3:// URL."
        )

    @staticmethod
    def found(url: str, reply: Reply) -> bool:
        """True for success and False for an absent object. Any other reply is an AccessError."""
        if reply.status in (200, 206):
            return True
        if reply.status == 404 and reply.code != "NoSuchBucket":
            return False
        raise refusal(url, reply.status, reply.code)

    async def send(self, request: Request, span: tuple[int, int] | None = None) -> Reply:
        """The first reply that trying again would not change, or else the last."""
        attempt, mends = 1, 0
        while True:
            address = await self.address(request)
            addressed_for = request.addressed_for
            try:
                reply = await self._exchange(request, address, span)
            except transport.BROKEN as error:
                cause = str(error) or type(error).__name__
                if attempt == self.attempts or isinstance(error, aiohttp.ClientSSLError | aiohttp.InvalidURL):
                    raise unreachable(request.url, cause) from None
            else:
                if reply.status < 300:
                    return reply
                with translated_errors(request.url):
                    if mends < 2 and await self.mend(reply, addressed_for):
                        mends += 1
                        continue
                if attempt == self.attempts or not may_pass(reply.status, reply.code):
                    return reply
                cause = f"{reply.status} {reply.code}"
            await transport.pause(attempt, request.url, cause)
            attempt += 1

    async def address(self, request: Request) -> Address:
        if request.address is None:
            try:
                request.address = Address(URL(request.url), request.headers, proxy_for(request.url))
            except ValueError as error:
                raise AccessError(f"{request.url} is not a URL: {error}. Check its spelling.") from None
        return request.address

    async def mend(self, reply: Reply, addressed_for: object) -> bool:
        """Put right what made the server refuse, and say whether there was anything."""
        return False

    async def _exchange(self, request: Request, address: Address, span: tuple[int, int] | None) -> Reply:
        async with transport.session(os.getpid(), self.ca_bundle).request(
            request.method,
            address.url,
            headers={**address.headers, "Range": f"bytes={span[0]}-{span[1] - 1}"}
            if span
            else address.headers,
            data=io.BytesIO(request.body) if request.body else request.body,
            proxy=address.proxy,
            allow_redirects=self.follows_redirects,
        ) as response:
            return await transport.receive(response, span)

"""Objects in one S3 bucket.

botocore finds the keys and the endpoint, and signs. The requests themselves go straight through aiohttp,
because botocore's client spends several times as much CPU on each, and a coincidence takes hundreds.
"""

import asyncio
import os
import re
import threading
import time
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import quote, unquote_plus, urlencode, urlsplit
from xml.etree import ElementTree

from botocore import UNSIGNED
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.httpsession import get_cert_path
from botocore.session import Session
from yarl import URL

from coincide.errors import UsageError
from coincide.locations.entries import Entry, Folder
from coincide.locations.failures import EXPIRED_CODES, AccessError, refusal, translated_errors
from coincide.locations.s3_keys import RenewedKeys
from coincide.locations.s3_settings import bucket_settings, relevant_variables
from coincide.locations.transport import Reply, run, run_each
from coincide.locations.urls import bucket_and_key
from coincide.locations.web import Address, Request, WebFiles, proxy_for

_SIGNATURE_LIFE_S = 60
_OPENING = threading.Lock()


class _Route(NamedTuple):
    root: str
    region: str
    proxy: str | None


class _Signing(NamedTuple):
    route: _Route
    keys: Any
    period: int


def open_bucket(name: str) -> "Bucket":
    """This process's connection to a bucket, made anew if the environment has changed."""
    with _OPENING:
        return _open_bucket(name, os.getpid(), relevant_variables())


@lru_cache(maxsize=32)
def _open_bucket(name: str, _process_id: int, _variables: object) -> "Bucket":
    if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
        raise UsageError(
            f"s3://{name} is not a bucket's name. Write s3://BUCKET/PREFIX, with no wildcard in BUCKET."
        )
    return Bucket(name)


class Bucket(WebFiles):
    follows_redirects = False

    def __init__(self, name: str) -> None:
        self._name = name
        self._settings = bucket_settings(name)
        self._keys = RenewedKeys(self._settings)
        self._route: _Route | None = None
        self._routing = asyncio.Lock()
        self.attempts = self._settings.attempts
        self._recent_request = lru_cache(maxsize=256)(super().request_for_ranges)

    def request_for_ranges(self, url: str) -> Request:
        """A granule is read in a dozen rounds, and signing costs as much as sending."""
        return self._recent_request(url)

    def storage_options(self) -> dict[str, Any]:
        """The arguments of s3fs, with the keys of this moment."""
        settings = self._settings
        keys = (None, None, None) if settings.anonymous else run(self._keys.current())[:3]
        route = self._route or run(self._find_route(settings.region))
        return dict(zip(("key", "secret", "token"), keys, strict=True)) | {
            "anon": settings.anonymous,
            "profile": settings.profile,
            "endpoint_url": settings.endpoint_url,
            "requester_pays": settings.requester_pays,
            "use_listings_cache": False,
            "max_concurrency": 1,  # or s3fs asks for an object's size before each read
            "client_kwargs": {"region_name": route.region},
            "config_kwargs": {"retries": {"mode": "standard", "total_max_attempts": self.attempts}},
        }

    def write_many(self, objects: Sequence[tuple[str, bytes]], fsync: bool) -> None:
        async def put(item: tuple[str, bytes]) -> None:
            reply = await self.send(Request("PUT", item[0], body=item[1]))
            if reply.status != 200:
                raise refusal(item[0], reply.status, reply.code)

        run_each(put, objects)

    def list_folders(self, urls: Sequence[str]) -> list[Folder | None]:
        return run_each(self._list_prefix, urls)

    def exists(self, url: str) -> bool:
        is_object = bool(bucket_and_key(url)[1]) and super().exists(url)
        return is_object or run(self._list_prefix(url, first_page_only=True)) is not None

    async def _list_prefix(self, url: str, first_page_only: bool = False) -> Folder | None:
        key = bucket_and_key(url)[1]
        prefix = key and f"{key}/"
        query = {"list-type": "2", "delimiter": "/", "encoding-type": "url", "prefix": prefix}
        folder, marked = Folder(url, [], []), not prefix
        while True:
            reply = await self.send(Request("GET", url, query))
            if reply.status != 200:
                raise refusal(url, reply.status, reply.code)
            folders, files, token = _parse_listing(f"s3://{self._name}/", reply.body)
            folder.folders.extend(folders)
            # Consoles make an empty folder as an object whose key ends in a slash.
            folder.files.extend(entry for entry in files if not entry.url.endswith("/"))
            marked |= bool(folders or files)
            if not token or (marked and first_page_only):
                return folder if marked else None
            query = query | {"continuation-token": token}

    async def address(self, request: Request) -> Address:
        with translated_errors(request.url):
            route = self._route or await self._find_route(self._settings.region)
            keys = None if self._settings.anonymous else await self._keys.current()
        signing = _Signing(route, keys, int(time.time() / _SIGNATURE_LIFE_S))
        if request.address is None or request.addressed_for != signing:
            request.address, request.addressed_for = self._sign(request, signing), signing
        return request.address

    async def mend(self, reply: Reply, addressed_for: object) -> bool:
        assert isinstance(addressed_for, _Signing)
        if reply.code in EXPIRED_CODES and addressed_for.keys:
            return await self._keys.replace(addressed_for.keys)
        named = re.search(rb"<Region>([\w-]+)</Region>", reply.body)
        region = reply.headers.get("x-amz-bucket-region") or (named and named[1].decode())
        if reply.status in (301, 307, 400) and region and region != addressed_for.route.region:
            await self._find_route(region)
            return True
        return False

    async def _find_route(self, region: str | None) -> _Route:
        async with self._routing:
            if self._route is None or region not in (None, self._route.region):
                self._route = await asyncio.to_thread(self._ask_botocore, region)
            return self._route

    def _ask_botocore(self, region: str | None) -> _Route:
        session = Session(profile=self._settings.profile)
        client = session.create_client(
            "s3", region, endpoint_url=self._settings.endpoint_url, config=Config(signature_version=UNSIGNED)
        )
        style = (client.meta.config.s3 or {}).get("addressing_style")
        root = bucket_root(client.meta.endpoint_url, self._name, style)
        bundle = session.get_config_variable("ca_bundle") or os.environ.get("REQUESTS_CA_BUNDLE")
        self.ca_bundle = (bundle or get_cert_path(True)) if root.startswith("https") else None
        return _Route(root, client.meta.region_name.replace("aws-global", "us-east-1"), proxy_for(root))

    def _sign(self, request: Request, signing: _Signing) -> Address:
        """S3 allows Range to be left unsigned, so one signature serves all of an object's ranges."""
        key = quote(bucket_and_key(request.url)[1])
        target = f"?{urlencode(request.query, quote_via=quote)}" if request.query else key
        url = f"{signing.route.root}/{target}"
        headers = request.headers | (
            {"x-amz-request-payer": "requester"} if self._settings.requester_pays else {}
        )
        if signing.keys:
            signed = AWSRequest(request.method, url, headers, request.body)
            S3SigV4Auth(signing.keys, "s3", signing.route.region).add_auth(signed)
            headers = dict(signed.headers.items())
        return Address(URL(url, encoded=True), headers, signing.route.proxy)


def bucket_root(endpoint: str, bucket: str, addressing_style: str | None) -> str:
    """A bucket's URL: in the host's name at AWS, where a certificate allows, and in the path elsewhere."""
    parts = urlsplit(endpoint)
    at_aws = re.fullmatch(r"s3[\w.-]*\.amazonaws\.com(\.cn)?", parts.netloc)
    in_host = addressing_style == "virtual" or (at_aws and addressing_style != "path")
    if in_host and re.fullmatch(r"[a-z0-9-]+", bucket):
        return f"{parts.scheme}://{bucket}.{parts.netloc}{parts.path}"
    return f"{endpoint}/{bucket}"


def _parse_listing(root: str, body: bytes) -> tuple[list[str], list[Entry], str | None]:
    """The folders and files on a page, and the token for the next page."""
    try:
        page = ElementTree.fromstring(body)
    except ElementTree.ParseError:
        page = ElementTree.Element("")
    space, _, kind = page.tag.rpartition("ListBucketResult")
    token = page.findtext(f"{space}NextContinuationToken")
    if kind or not page.tag or (page.findtext(f"{space}IsTruncated") == "true") != bool(token):
        raise AccessError(
            f"{root}: the server's listing is not S3's ListObjectsV2. Check the endpoint, or use @FILE."
        )
    decode = unquote_plus if page.findtext(f"{space}EncodingType") == "url" else str
    key, size, etag = (space + name for name in ("Key", "Size", "ETag"))
    folders = [
        root + decode(item.findtext(f"{space}Prefix", ""))[:-1]
        for item in page.iter(f"{space}CommonPrefixes")
    ]
    files = [
        Entry(
            root + decode(item.findtext(key, "")),
            int(item.findtext(size, "0")),
            item.findtext(etag, "").strip('"'),
        )
        for item in page.iter(f"{space}Contents")
    ]
    return folders, files, token

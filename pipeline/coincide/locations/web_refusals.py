"""Why a web server gave no file, and what to do. Its own words are left out: they may quote a token."""

import re

from yarl import URL

from coincide.locations.failures import AccessError, refusal
from coincide.locations.logins import EARTHDATA_LOGIN_HOST, Login, Logins, is_loopback
from coincide.locations.transport import Reply
from coincide.locations.urls import redact

_AGAIN = "then repeat this command."
_LICENCE = re.compile(rb"(?i)\beula\b|resolution_url|approve_app|pre-?authori[sz]|error=access_denied")
_LICENCE_PAGE = re.compile(
    rb'"resolution_url"\s*:\s*"(https?://[\w.:-]+/[\w/-]{0,60}(?:\?client_id=[\w-]+)?)'
)


class LoginError(AccessError):
    """Another try with the same login would fare no better, and might lock the account."""


def is_page(reply: Reply) -> bool:
    """Whether a reply from a file's first byte on is a web page."""
    head = reply.body[:512].lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    is_declared = "html" in reply.headers.get("Content-Type", "") and head.startswith(b"<")
    return is_declared or head.startswith((b"<!doctype html", b"<html"))


def explain(url: str, reply: Reply, last: URL, sent: list[Login], logins: Logins) -> AccessError:
    """`last` is where redirects led, and `sent` the logins that were sent on the way."""
    status, name = reply.status, redact(url)
    if status > 401 and status != 403:
        return refusal(url, status, reply.code)
    if _LICENCE.search((reply.body if status >= 400 else b"") + last.raw_path_qs.encode()):
        named = _LICENCE_PAGE.search(reply.body.replace(b"\\/", b"/"))
        page = named[1].decode() if named else f"https://{EARTHDATA_LOGIN_HOST}, under Applications and EULAs"
        return LoginError(
            f"{name}: your Earthdata account has not accepted this archive's licence. Accept it at {page}, "
            f"{_AGAIN}"
        )
    if status == 403 and not (sent and re.search(rb"(?i)token|credential|password", reply.body)):
        if not sent:
            return AccessError(f"{name}: the server answered 403. Check the URL. {_how(url, last, logins)}")
        return AccessError(
            f"{name}: the server answered 403 to {sent[-1].source}. Check the URL, and that this login is "
            f"current and may read it, {_AGAIN}"
        )
    answer = {2: "sent a web page in its place, most likely a login page", 3: "redirects in a circle"}
    cause = f"{name}: the server {answer.get(status // 100, f'answered {status}')}."
    if not sent:
        return LoginError(f"{cause} {_how(url, last, logins)}")
    if sent[-1].is_token:
        return LoginError(
            f"{cause} It did not accept {sent[-1].source}, which may have expired: a token lasts 60 days. "
            f"Make a new one at https://{EARTHDATA_LOGIN_HOST}, {_AGAIN}"
        )
    return LoginError(f"{cause} It did not accept {sent[-1].source}. Correct that, {_AGAIN}")


def _how(url: str, last: URL, logins: Logins) -> str:
    first, host = URL(url), last.host or ""
    if last.scheme != "https" and not is_loopback(host):
        return f"It may need a login, which is never sent without TLS. Give its https:// address, {_AGAIN}"
    token = "set EARTHDATA_TOKEN, or " if logins.is_earthdata(first.host or "", first.port) else ""
    host = EARTHDATA_LOGIN_HOST if token and host.endswith(".nasa.gov") else host
    host += f":{last.port}" if logins.meant_for(host, last.port) and not last.is_default_port() else ""
    pps = " (for PPS, both are your registered e-mail address)" if ".pps." in host else ""
    entry = f"`machine {host} login NAME password PASSWORD`"
    return f"To log in, {token}add {entry} to {logins.netrc}{pps}, {_AGAIN}"

"""Exchanging an Earthdata login for S3 keys that last an hour."""

import time
from datetime import UTC, datetime
from typing import Any, NamedTuple

from coincide.locations.failures import AccessError
from coincide.locations.retries import pause_s
from coincide.locations.s3_settings import earthdata_strategy

_ATTEMPTS = 4


class TemporaryKeys(NamedTuple):
    keys: tuple[str, str, str]
    lifetime_s: float

    def __repr__(self) -> str:
        return "TemporaryKeys(***)"


def fetch_keys(keys_url: str) -> TemporaryKeys:
    """Log in, never with a prompt, and ask an archive's ``s3credentials`` address for keys."""
    login = _log_in()
    cause = ""
    for attempt in range(_ATTEMPTS):
        time.sleep(pause_s(attempt))
        try:
            return _parse(login.get_s3_credentials(endpoint=keys_url))
        except (KeyError, TypeError, ValueError):  # earthaccess answers a refusal with {}
            cause = "gave no keys for this login"
        except OSError as error:
            cause = f"could not be reached ({type(error).__name__})"
    raise AccessError(
        f"{keys_url} {cause}. Check the network, that the Earthdata token has not expired, and that your "
        "Earthdata profile approves this archive's application. Then repeat this command."
    )


def _log_in() -> Any:
    strategy = earthdata_strategy()
    if strategy is None:
        raise AccessError(
            "There is no Earthdata login here. Set EARTHDATA_TOKEN, or EARTHDATA_USERNAME and "
            "EARTHDATA_PASSWORD, for the workers as well as for this command."
        )
    try:
        import earthaccess
    except ImportError:
        raise AccessError(
            "An Earthdata login needs earthaccess. In a clone of coincide, run: pip install '.[earthdata]'"
        ) from None
    try:
        return earthaccess.Auth().login(strategy=strategy)
    except Exception as error:  # its own errors have no common base
        raise AccessError(
            f"The Earthdata login failed ({type(error).__name__}). Check the network, and the user name and "
            f"password in your {strategy}. Then repeat this command."
        ) from None


def _parse(reply: dict[str, str]) -> TemporaryKeys:
    expiry = datetime.fromisoformat(reply["expiration"])
    lifetime = expiry.replace(tzinfo=expiry.tzinfo or UTC) - datetime.now(UTC)
    return TemporaryKeys(
        (reply["accessKeyId"], reply["secretAccessKey"], reply["sessionToken"]), lifetime.total_seconds()
    )

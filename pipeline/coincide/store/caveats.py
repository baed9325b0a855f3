"""What whoever uses a store as a whole must be told."""

import logging
import re
from collections import Counter

from coincide.errors import UsageError
from coincide.events import SOURCE
from coincide.store.layout import key_of
from coincide.store.metadata import UNFINISHED_COPY
from coincide.store.snapshot import Snapshot

logger = logging.getLogger(__name__)

_RELEASE = re.compile(r"(?:P\d?_(R)|V?)0?(\d\d?)[A-Z]?|([A-Z])[A-Z]")
"""V07A and V07B are one release, and so are the baselines BA and BB: the last letter marks a small change."""


def require_finished(snapshot: Snapshot) -> None:
    if UNFINISHED_COPY in snapshot.attrs:
        raise UsageError(
            f"{snapshot.url} is a copy that was cut short. First repeat the command that made it."
        )


def caveats(snapshot: Snapshot) -> list[str]:
    found = []
    if UNFINISHED_COPY in snapshot.attrs:
        found.append("It is a copy that was cut short. Repeat the command that made it.")
    for product in sorted(snapshot.products):
        if key_of(product, "version") not in snapshot.layout.arrays:
            continue
        versions, counts = snapshot.salvaged_column("version", product), Counter[str]()
        if len(_releases(" ".join(set(versions)))) > 1:
            for text, count in Counter(versions[snapshot.salvaged_column(SOURCE, product) != ""]).items():
                counts.update(dict.fromkeys(_releases(text), count))
        if len(counts) > 1:
            shares = ", ".join(f"{release} in {count:,}" for release, count in sorted(counts.items()))
            found.append(
                f"It mixes versions of {product} ({shares}), so a trend across them may not be real."
            )
    return found


def warn_of_caveats(snapshot: Snapshot) -> None:
    for caveat in caveats(snapshot):
        logger.warning("%s: %s", snapshot.url, caveat)


def _releases(versions: str) -> set[str]:
    matches = filter(None, map(_RELEASE.fullmatch, versions.split()))
    return {
        f"baseline {match[3]}" if match[3] else f"{match[1] or 'V'}{int(match[2]):02}" for match in matches
    }

"""Files packed as archives and users pack them."""

import bz2
import lzma
import tarfile
import zipfile
from pathlib import Path

from isal import igzip

_STREAMS = {
    ".gz": igzip.compress,
    ".bz2": lambda data: bz2.compress(data, 1),
    ".xz": lambda data: lzma.compress(data, preset=0),
}


def compressed(path, target):
    """By the target's last suffix."""
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(_STREAMS[target.suffix](Path(path).read_bytes()))
    return target


def zipped(target, members, method=zipfile.ZIP_DEFLATED):
    """`members` gives a file, or bytes, for each path."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(target, "w", method, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content if isinstance(content, bytes) else content.read_bytes())
    return target


def tarred(target, members):
    target.parent.mkdir(parents=True, exist_ok=True)
    with tarfile.open(target, "w") as archive:
        for name, path in members.items():
            member = tarfile.TarInfo(name)
            member.size = path.stat().st_size
            with path.open("rb") as file:
                archive.addfile(member, file)
    return target

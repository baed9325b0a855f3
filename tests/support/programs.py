"""The programs that tests run, pinned and fetched from conda-forge into .tools/programs.

``python tests/support/programs.py PACKAGE...`` fetches them, as the Makefile does. It needs no conda.
"""

import asyncio
import os
import shutil
import sys
from pathlib import Path

VERSIONS = {
    "awscli": "2.36.47",
    "etcd": "3.4.16",
    "kubernetes-client": "1.34.3",
    "kubernetes-server": "1.34.3",
    "nginx": "1.31.1",
    "openssh": "10.5p1",
    "seaweedfs": "4.18",
    "terraform": "1.15.5",
    "terraform-provider-aws": "6.46.0",
}
_FOLDER = Path(__file__).resolve().parents[2] / ".tools" / "programs"


def _prefix(package):
    return _FOLDER / f"{package}-{VERSIONS[package]}"


def fetched(package, path):
    """A file or folder of a package, or None if the package has not been fetched."""
    return _prefix(package) / path if (_prefix(package) / "complete").exists() else None


async def _fetch(package):
    import rattler

    wanted = f"{package}=={VERSIONS[package]}"
    print(f"Fetching {wanted} from conda-forge.", file=sys.stderr)
    shutil.rmtree(_prefix(package), ignore_errors=True)
    try:
        records = await rattler.solve(
            ["conda-forge"], [wanted], virtual_packages=rattler.VirtualPackage.detect()
        )
        await rattler.install(records, _prefix(package), show_progress=False)
    except Exception as error:  # Rattler's errors have no base class of their own.
        print(f"warning: the tests that need {wanted} cannot run: {error}", file=sys.stderr)
    else:
        (_prefix(package) / "complete").touch()


if __name__ == "__main__":
    for name in sys.argv[1:]:
        if not fetched(name, ""):
            asyncio.run(_fetch(name))
    sys.stderr.flush()
    os._exit(0)  # Rattler's threads can abort an interpreter that shuts down in the usual way.

"""Fetch a raw file whole or not at all."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from typing import TYPE_CHECKING

from endocf.errors import InputError
from replication.samples.base import Settings, verified_checksum

if TYPE_CHECKING:
    import requests

_CONNECT_SECONDS = 5
_LONGEST_WAIT = 300  # seconds


class _Failed(Exception):
    """An attempt failed. The message is the reason."""

    def __init__(self, reason: str, retry: bool = False, wait: float = 0.0) -> None:
        super().__init__(reason)
        self.retry = retry
        self.wait = wait


def fetched(options: Settings, raw_dir: Path, section: str) -> tuple[Path, str]:
    """The path and checksum of a sample's raw file, which is downloaded unless it is there.

    `options` are the sample's settings, and `section` is their place in the config.
    """
    from endocf.readers import read_data

    path = raw_dir / options["file"]
    if not path.exists():
        transfer = {key: options[key] for key in ("sha256", "timeout", "retries")}
        download(options["url"], path, check=read_data, **transfer)
    elif not path.is_file():
        raise InputError(f"{path} is a folder. {section}.file must name a file.")
    return path, verified_checksum(path, options["sha256"], f"{section}.sha256")


def download(
    url: str,
    target: Path,
    *,
    check: Callable[[Path], object],
    sha256: str | None,
    timeout: float,
    retries: int,
) -> None:
    """Download `url` to `target`, which appears only once `check` has accepted the file.

    `check` raises for a damaged file. It catches a cut where the server announced no length.

    A cut transfer, a stall, a server error or a request to wait is tried again. No connection at
    all is not, so that a user without a network hears at once what to do.
    """
    for attempt in range(retries + 1):
        try:
            return _attempt(url, target, check, sha256, timeout)
        except _Failed as failure:
            if not failure.retry or attempt == retries:
                raise InputError(
                    f"Could not download {url}: {failure}. Get the file by hand: open that address "
                    f"in a browser, save it as {target} and run again."
                ) from failure.__cause__
            backoff = min(0.25 * 2**attempt, 10)
            time.sleep(max(backoff, failure.wait))


def _attempt(
    url: str, target: Path, check: Callable[[Path], object], sha256: str | None, timeout: float
) -> None:
    import pooch
    import requests

    transfer = pooch.HTTPDownloader(
        progressbar=True,
        chunk_size=1 << 16,
        timeout=(min(_CONNECT_SECONDS, timeout), timeout),
    )

    def fetch(url: str, temporary: str, _: object) -> None:
        transfer(url, temporary, None)
        with open(temporary, "rb") as file:
            start = file.read(512).removeprefix(b"\xef\xbb\xbf").strip().lower()
        if not start:
            raise _Failed("the server sent an empty file")
        if start.startswith((b"<!", b"<html", b"<head", b"<body", b"<?xml")):
            raise _Failed("the server sent a web page in place of the data")
        try:
            check(Path(temporary))
        except InputError as exception:
            raise _Failed(
                "what arrived is cut short or is not a data file", retry=True
            ) from exception

    try:
        pooch.retrieve(url, sha256, fname=target.name, path=target.parent, downloader=fetch)
        # pooch's temporary file is private, so give the file the permissions of a new one.
        umask = os.umask(0o022)  # the only way to read the umask is to set it
        os.umask(umask)
        target.chmod(0o666 & ~umask)
    except requests.HTTPError as exception:
        answer = exception.response
        assert answer is not None
        raise _failure_from(answer) from exception
    except requests.exceptions.ChunkedEncodingError as exception:
        raise _Failed("the transfer was cut short", retry=True) from exception
    except requests.exceptions.SSLError as exception:
        raise _Failed("the secure connection could not be verified") from exception
    except (requests.ConnectionError, requests.Timeout) as exception:
        # requests wraps only a failure to connect in urllib3's MaxRetryError, which has a reason.
        if exception.args and hasattr(exception.args[0], "reason"):
            raise _Failed("there is no connection to the server") from exception
        raise _Failed("the server stopped answering", retry=True) from exception
    except (OSError, ValueError) as exception:  # a wrong checksum, a bad address, a full disk
        raise _Failed(str(exception).rstrip(".")) from exception


def _failure_from(answer: requests.Response) -> _Failed:
    """Describe an answer with an error status, and decide whether to try again."""
    reason = f"the server answered {answer.status_code} {answer.reason}"
    if answer.status_code == 403:
        reason += ", as some do to programs but not to browsers"
    is_temporary = answer.status_code in (408, 429) or answer.status_code >= 500
    if not is_temporary:
        return _Failed(reason)
    wait = _seconds(answer.headers.get("Retry-After", ""))
    if wait > _LONGEST_WAIT:
        return _Failed(f"{reason} and asks to wait {wait / 60:.0f} minutes")
    return _Failed(reason, retry=True, wait=wait)


def _seconds(retry_after: str) -> float:
    """Read a Retry-After header, which is a number of seconds or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    date = parsedate_tz(retry_after)
    if date is None:
        return 0.0
    return max(mktime_tz(date) - time.time(), 0)

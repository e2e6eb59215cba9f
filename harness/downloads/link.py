"""One HTTP session for all of a command's downloads: kept connections, retries and certificates."""

import logging
import os
import ssl
import threading
import time
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

import requests
import truststore
from requests.adapters import HTTPAdapter
from urllib3.util import Retry

from harness import __version__
from harness.errors import DataUnavailable

log = logging.getLogger(__name__)

CONNECTIONS = 8
#: Seconds before the second and the third attempt, unless the server names a time.
RETRY_PAUSES = (0.3, 1.0)
LONGEST_WAIT = 120.0
_MOST_WAITS = 8
_BUSY = (408, 429, 500, 502, 503, 504)

# The `Link` and server of this thread's request, which urllib3 does not pass to its retries.
_asking = threading.local()


class Link:
    """`reachable` is True for a server that has answered, and False for one that was given up."""

    def __init__(self) -> None:
        self.reachable: dict[str, bool] = {}
        self._session = requests.Session()
        self._session.headers["User-Agent"] = f"prognostics-harness/{__version__}"
        retry = _WhenBusy(
            total=None, connect=0, read=False, other=0, status=_MOST_WAITS, status_forcelist=_BUSY
        )
        adapter = _SystemTrust(
            pool_maxsize=CONNECTIONS, max_retries=retry.new(raise_on_status=False)
        )
        for scheme in ("http://", "https://"):
            self._session.mount(scheme, adapter)

    def get(self, url: str, timeout: float) -> requests.Response:
        """The answer, with its body still to be read."""
        self._check_settings(url)
        _asking.link, _asking.server = self, server_of(url)
        response = self._session.get(url, stream=True, timeout=timeout)
        self.reachable[server_of(url)] = True
        return response

    def _check_settings(self, url: str) -> None:
        """requests reports these faults of the environment as others, or only after retries."""
        settings = self._session.merge_environment_settings(url, {}, None, None, None)
        proxy = requests.utils.select_proxy(url, settings["proxies"]) or ""
        if proxy.lower().startswith("socks") and find_spec("socks") is None:
            raise DataUnavailable(
                "The proxy in $HTTPS_PROXY or $ALL_PROXY is a SOCKS proxy, which needs the package "
                "PySocks. Install it with `python -m pip install PySocks`, or name an HTTP proxy."
            )
        if url.startswith("https") and isinstance(bundle := settings["verify"], str):
            _check_bundle(bundle)


@cache
def _check_bundle(path: str) -> None:
    """Loading one takes tens of milliseconds, so a sound one is loaded only once."""
    try:
        if not Path(path).is_dir():
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except OSError as error:
        variable = "REQUESTS_CA_BUNDLE" if os.getenv("REQUESTS_CA_BUNDLE") else "CURL_CA_BUNDLE"
        fault = f"cannot be read ({error.strerror})"
        if isinstance(error, ssl.SSLError):
            fault = "holds no certificates in PEM format"
        raise DataUnavailable(
            f"${variable} names {path}, which {fault}. Correct the variable, or unset it to use "
            "the system's certificates."
        ) from error


def server_of(url: str) -> str:
    """The host and port, without any password that the address holds."""
    return url.partition("//")[2].partition("/")[0].rpartition("@")[2]


class _WhenBusy(Retry):
    """Waits as long as `Retry-After` asks, within reason."""

    def increment(self, *arguments: Any, **keywords: Any) -> Self:
        retry = self
        if (response := keywords.get("response")) is not None:
            _asking.link.reachable[_asking.server] = True
            wait = self._asked_for(response)
            if len(self.history) >= len(RETRY_PAUSES) if wait is None else wait > LONGEST_WAIT:
                retry = self.new(status=0)
        return Retry.increment(retry, *arguments, **keywords)

    def sleep(self, response: Any = None) -> None:
        if (wait := self._asked_for(response)) is None:
            wait = RETRY_PAUSES[len(self.history) - 1]
        elif wait >= 5:
            log.info("%s asks to wait %.0f s.", _asking.server, wait)
        time.sleep(wait)

    def _asked_for(self, response: Any) -> float | None:
        try:
            return self.get_retry_after(response)
        except Exception:  # A header that is neither seconds nor a date.
            return None


class _SystemTrust(HTTPAdapter):
    """Trusts what the operating system does, such as a company's own authority."""

    def build_connection_pool_key_attributes(self, *arguments: Any, **keywords: Any) -> Any:
        host, pool = super().build_connection_pool_key_attributes(*arguments, **keywords)
        return host, pool | {"ssl_context": self._context}

    def init_poolmanager(self, *arguments: Any, **keywords: Any) -> None:
        self._context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        super().init_poolmanager(*arguments, **keywords)

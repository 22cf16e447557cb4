"""Takes a query through Trino's protocol, page by page, in a way that another thread can stop.

The client's own cursor is not used: it rounds times to microseconds, and cannot be cancelled
before a query's first reply.
"""

import logging
from collections.abc import Generator
from contextlib import suppress
from urllib.parse import urlsplit

import requests
from trino.auth import BasicAuthentication
from trino.client import ClientSession, TrinoRequest, TrinoStatus
from trino.exceptions import HttpError, TrinoConnectionError

from dialects.trino.address import Address
from scheduler.dialect import ConnectionLostError

# It would print what we report.
logging.getLogger("trino").addHandler(logging.NullHandler())

_REFUSALS = (400, 401, 403)
# What the client raises for a reply that is not the JSON it expects.
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError)


class Client:
    """One session: the schema, the settings and the prepared statements that go with each query."""

    def __init__(self, address: Address) -> None:
        self._is_secure = address.is_secure
        self._http = requests.Session()
        self._http.trust_env = False  # else a .netrc could have a password sent without TLS
        self._http.max_redirects = 0
        self._http.verify = str(address.authority) if address.authority else True
        session = ClientSession(
            user=address.user,
            catalog=address.catalog,
            schema=address.schema or None,
            source="schedctl",
            timezone="UTC",
            encoding=[],  # rows come in the replies, and not from a store of spooled segments
        )
        self._request = TrinoRequest(
            f"[{address.host}]" if ":" in address.host else address.host,
            address.port,
            session,
            self._http,
            http_scheme="https" if address.is_secure else "http",
            auth=BasicAuthentication(address.user, address.password) if address.password else None,
        )
        self._running: str | None = None

    def pages(self, text: str) -> Generator[TrinoStatus, None, None]:
        """Closing it early cancels the query. One that fails raises `TrinoQueryError`."""
        try:
            page = self._read(self._request.post(text))
            yield page
            while page.next_uri:
                page = self._read(self._request.get(page.next_uri))
                yield page
        except requests.exceptions.SSLError:
            hint = "check that the port speaks TLS, and name a private authority with ?verify=FILE"
            raise ConnectionLostError("no trusted TLS connection was made", hint=hint) from None
        except requests.ConnectionError:
            raise ConnectionLostError("the connection was refused or lost") from None
        except (OSError, HttpError, TrinoConnectionError, *_MALFORMED):
            raise ConnectionLostError("it does not answer as Trino does") from None
        finally:
            self.cancel()
            self._running = None

    def cancel(self) -> None:
        if running := self._running:
            with suppress(OSError):
                self._request.delete(running)

    def close(self) -> None:
        self._http.close()

    def _read(self, reply: requests.Response) -> TrinoStatus:
        if reply.status_code in _REFUSALS:
            said = " ".join(reply.text.split())[:200]
            raise ConnectionLostError(f"the server refused: {said}", code=str(reply.status_code))
        page = self._request.process(reply)
        if self._is_secure and urlsplit(page.next_uri or "https:").scheme != "https":
            hint = "behind a proxy, it needs http-server.process-forwarded=true"
            raise ConnectionLostError("the server asks to go on without TLS", hint=hint)
        self._running = page.next_uri
        return page

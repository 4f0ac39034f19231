"""Requests to one server, as one caller."""

import json
import re
import ssl
from collections.abc import Iterator, Mapping
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any
from urllib.parse import parse_qs, urlencode, urlsplit

from .errors import ApiError, Unreachable, WeftError

# Whatever JSON holds.
Json = Any
Record = dict[str, Json]

PAGE_SIZE = 10_000
TIMEOUT_SECONDS = 600


class Api:
    """`url` may be a sign-in link, and may end in either of the API's paths."""

    def __init__(self, url: str, token: str | None = None, tls: ssl.SSLContext | None = None) -> None:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise WeftError("the server's address must look like http://localhost:8080")
        self._host = parts.netloc
        self._prefix = parts.path.rstrip("/").removesuffix("/api/v1").removesuffix("/torc-service/v1")
        self._tls = (tls or ssl.create_default_context()) if parts.scheme == "https" else None
        self.url = f"{parts.scheme}://{parts.netloc}{self._prefix}"
        self.token = parse_qs(parts.query).get("token", [token])[0]

    def get(self, path: str, /, **query: Json) -> Json:
        return self.request("GET", path, None, query)

    def post(self, path: str, body: Json = None, /, **query: Json) -> Json:
        return self.request("POST", path, body, query)

    def put(self, path: str, body: Json = None, /, **query: Json) -> Json:
        return self.request("PUT", path, body, query)

    def delete(self, path: str, /, **query: Json) -> Json:
        return self.request("DELETE", path, None, query)

    def items(self, path: str, /, **query: Json) -> Iterator[Record]:
        """The items of a list, read a page at a time. `offset` and `limit` choose a part of it."""
        offset, left = query.pop("offset", 0), query.pop("limit", float("inf"))
        while left > 0:
            page = self.get(path, offset=offset, limit=min(PAGE_SIZE, left), **query)
            yield from page["items"]
            offset, left = offset + page["count"], left - page["count"] if page["has_more"] else 0

    def request(self, method: str, path: str, body: Json, query: Mapping[str, Json]) -> Json:
        return json.loads(self.read(method, path, body, query))

    def read(self, method: str, path: str, body: Json, query: Mapping[str, Json]) -> bytes:
        with closing(self.connection()) as connection:
            reply = self.send(connection, method, path, body, query)
            try:
                return reply.read()
            except (OSError, HTTPException) as error:
                raise self._unreachable(error) from error

    def connection(self) -> HTTPConnection:
        if self._tls:
            return HTTPSConnection(self._host, timeout=TIMEOUT_SECONDS, context=self._tls)
        return HTTPConnection(self._host, timeout=TIMEOUT_SECONDS)

    def send(
        self,
        connection: HTTPConnection,
        method: str,
        path: str,
        body: Json = None,
        query: Mapping[str, Json] | None = None,
    ) -> HTTPResponse:
        """Gives a successful reply, whose body is still to be read."""
        pairs = {name: _spell(value) for name, value in (query or {}).items() if value is not None}
        target = f"{self._prefix}/api/v1{path}" + (f"?{urlencode(pairs)}" if pairs else "")
        all_headers = {"Content-Type": "application/json"}
        if self.token:
            all_headers["Authorization"] = f"Bearer {self.token}"
        try:
            connection.request(method, target, None if body is None else to_json(body), all_headers)
            reply = connection.getresponse()
            if reply.status >= 300:
                raise ApiError(reply.status, _message_of(reply))
        except (OSError, HTTPException) as error:
            raise self._unreachable(error) from error
        return reply

    def _unreachable(self, error: Exception) -> Unreachable:
        # Not the whole address, which may hold a token.
        return Unreachable(f"the weft server at {self._host} does not answer: {error}")


def to_json(value: Json) -> str:
    text = json.dumps(value, allow_nan=False, default=_plain)
    if re.search(r"\d{19}", text):
        json.loads(text, parse_int=_refuse_rounding)
    return text


def _refuse_rounding(digits: str) -> None:
    if not -(2**63) <= int(digits) < 2**64:
        raise ValueError(f"weft would round {digits}, which needs more than 64 bits; pass it as text")


def _plain(value: Json) -> Json:
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        return value.tolist()
    if hasattr(value, "__fspath__"):
        return value.__fspath__()
    if isinstance(value, range):
        return list(value)
    raise TypeError(f"weft stores values as JSON, which has no {type(value).__name__}")


def _spell(value: Json) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_spell, value))
    return value if isinstance(value, str) else to_json(value)


def _message_of(reply: HTTPResponse) -> str:
    try:
        return str(json.loads(reply.read())["error"]["message"])
    except (ValueError, KeyError, TypeError):
        return f"{reply.status} {reply.reason}; is this a weft server?"

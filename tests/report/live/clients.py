"""Plain HTTP clients of our own live page, on loopback."""

import json
from contextlib import closing
from http.client import HTTPConnection


def ask(port, path, method="GET", **headers):
    """The response, with its `body` read."""
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        return response


def state_of(port):
    return json.loads(ask(port, "/state.json").body)

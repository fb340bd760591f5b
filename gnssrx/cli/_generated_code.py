"""Keeps the methods that Python writes for dataclasses and named tuples, as it keeps a module's bytecode.

It compiles them from text at every import, which takes a fifth of a command's start. Only a command's own process
is changed, and a Python that makes the methods in another way is not affected.
"""

import collections
import contextlib
import dataclasses
import marshal
import sys
import zlib
from collections.abc import Iterator
from types import CodeType
from typing import Any

from gnssrx.core.cache import read_cache, write_cache

_NAME = f"methods-{sys.implementation.name}-{sys.hexversion:x}.marshal"
# Beyond this, most are of earlier releases.
_MOST_KEPT = 5000


@contextlib.contextmanager
def keeping_generated_code() -> Iterator[None]:
    known = _stored()
    count = len(known)

    def compiled(text: str, mode: str) -> CodeType:
        if (code := known.get((text, mode))) is None:
            code = known[text, mode] = compile(text, "<string>", mode, dont_inherit=True)
        return code

    def run(text: str, *namespaces: Any, **named: Any) -> None:
        exec(compiled(text, "exec"), *namespaces, **named)

    def evaluate(text: str, *namespaces: Any, **named: Any) -> Any:
        return eval(compiled(text, "eval"), *namespaces, **named)

    # A module finds a name of its own before the built-in one.
    vars(dataclasses)["exec"], vars(collections)["eval"] = run, evaluate
    try:
        yield
    finally:
        del vars(dataclasses)["exec"], vars(collections)["eval"]
        if len(known) > count:
            content = marshal.dumps(known)
            write_cache(_NAME, zlib.crc32(content).to_bytes(4) + content)


def _stored() -> dict[tuple[str, str], CodeType]:
    raw = read_cache(_NAME) or b""
    known = marshal.loads(raw[4:]) if raw[4:] and zlib.crc32(raw[4:]).to_bytes(4) == raw[:4] else {}
    return known if len(known) < _MOST_KEPT else {}

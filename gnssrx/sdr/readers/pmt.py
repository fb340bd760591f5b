"""GNU Radio's serialised polymorphic types (PMT): a tag byte, then a big-endian value."""

import struct
from typing import Any

_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 0, 1, 2, 6, 7, 8, 9, 10, 12
_CONSTANTS = {_TRUE: True, _FALSE: False, _NULL: None}
_NUMBERS = {3: ">i", 4: ">d", 5: ">2d", 11: ">Q", 13: ">q"}
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_DEEPEST = 50


class PmtReader:
    """Raises ValueError on anything that is not a PMT."""

    def __init__(self, raw: bytes) -> None:
        self._raw, self.place = raw, 0

    def dictionary(self) -> dict[str, Any]:
        """It is a linked list of pairs. Since version 3.9 its links have a tag of their own."""
        found = {}
        while (tag := self._take(">B")) != _NULL:
            entry = self.value() if tag in (_PAIR, _DICT) else None
            if not (isinstance(entry, tuple) and len(entry) == 2):
                raise ValueError("a dictionary is broken")
            found[str(entry[0])] = entry[1]
        return found

    def value(self, depth: int = 0) -> Any:
        """Pairs and vectors become tuples. Uniform vectors are passed over."""
        if depth > _DEEPEST:
            raise ValueError("values are nested too deeply")
        tag = self._take(">B")
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag in _NUMBERS:
            return self._take(_NUMBERS[tag])
        if tag == _SYMBOL:
            return self._take(f"{self._take('>H')}s").decode(errors="replace")
        if tag in (_PAIR, _DICT, _VECTOR, _TUPLE):
            count = 2 if tag in (_PAIR, _DICT) else self._take(">I")
            return tuple(self.value(depth + 1) for _ in range(count))
        if tag == _UNIFORM_VECTOR and (kind := self._take(">B") & 0x7F) < len(_UNIFORM_ITEM_BYTES):
            count, padding = self._take(">I"), self._take(">B")
            self.place += padding + count * _UNIFORM_ITEM_BYTES[kind]
            return None
        raise ValueError(f"a value has the unknown tag {tag}")

    def _take(self, layout: str) -> Any:
        try:
            value = struct.unpack_from(layout, self._raw, self.place)[0]
        except struct.error:
            raise ValueError("a header is cut short") from None
        self.place += struct.calcsize(layout)
        return value

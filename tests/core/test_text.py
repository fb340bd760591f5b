import pytest

from gnssrx.core.errors import InputError
from gnssrx.core.text import decode_text, read_text


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_spelling_gives_the_same_text(encoding, line_end):
    text = "# Müller 43°\nrate = 2\n"
    assert decode_text(text.replace("\n", line_end).encode(encoding)) == text


def test_size_limit_and_missing_file(tmp_path):
    (tmp_path / "big").write_bytes(b"x" * 11)
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "big", 10)
    with pytest.raises(InputError, match="Cannot read"):
        read_text(tmp_path / "absent", 10)

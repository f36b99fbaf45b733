import codecs

import pytest

from beamseek import InputError
from beamseek.errors import BeamseekWarning
from beamseek.files import guards
from beamseek.files.guards import read_text

TEXT = "# Höhe in °, 5 €\nstages = 8\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_every_encoding_gives_the_same_text(tmp_path, mark, encoding, newline):
    path = tmp_path / "scenario.toml"
    path.write_bytes(mark + TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize("content", [b"PK\x03\x04\x14\x00", bytes(64), b"\xff\xfea\x00b", b"a\x81"])
def test_binary_content_is_refused(tmp_path, content):
    (tmp_path / "data.txt").write_bytes(content)
    with pytest.raises(InputError, match=r"data\.txt holds binary"):
        read_text(tmp_path / "data.txt")


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"gone\.toml does not exist"):
        read_text(tmp_path / "gone.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "large.txt").open("wb") as stream:
        stream.truncate(guards.TEXT_BYTES + 1)
    with pytest.raises(InputError, match="past the limit"):
        read_text(tmp_path / "large.txt")


@pytest.mark.parametrize(
    ("title", "encoding"), [("Антенна", "cp1251"), ("天线阵列", "gbk"), ("안테나", "cp949")]
)
def test_words_in_another_code_page_are_not_garbled_in_silence(title, encoding, tmp_path):
    path = tmp_path / "a.toml"
    path.write_bytes(f'title = "{title}"\nstages = 8\n'.encode(encoding))
    with pytest.warns(BeamseekWarning, match="save it as UTF-8"):
        assert read_text(path).endswith("stages = 8\n")

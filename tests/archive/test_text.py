import pytest

from grbsearch.core.errors import DataError
from grbsearch.core.urls import public_address, redact
from grbsearch.storage.textfiles import parse_triggers, read_text


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding):
    (tmp_path / "a").write_bytes("# Mészáros\r\nseed: 1\rname: x\n".encode(encoding))
    assert read_text(tmp_path / "a", 1000) == "# Mészáros\nseed: 1\nname: x\n"


def test_a_stray_byte_spoils_nothing_else_and_is_mentioned(tmp_path, caplog):
    (tmp_path / "a").write_bytes("title: Δt".encode() + b" \xb1 1")
    assert read_text(tmp_path / "a", 1000) == "title: Δt ± 1"
    assert "is not UTF-8" in caplog.text


def test_unreadable_files_name_the_cause(tmp_path):
    (tmp_path / "big").write_text("x" * 11)
    (tmp_path / "binary").write_bytes(b"\x89PNG\r\n\x1a\n\0\0abcdefghij"[:10])
    causes = {"big": "limit of 10 bytes", "binary": "not a text", "absent": "no such", "": "folder"}
    for name, cause in causes.items():
        with pytest.raises(DataError, match=cause):
            read_text(tmp_path / name, 10)


@pytest.mark.parametrize(
    "text",
    [
        "3770\n105\n973\n",
        "03770, 0105,973,3770",
        "3770;105;973;;",
        "[3770, 105, 973]",
        "- 3770\n- 105\n- 973",
        '"3770"\n\n"105"\n"973.0"',
        "# 3 bursts\n3770  # GRB 950830\n105\n973",
        "Lens candidates of 2021\n\nTrigger\n3770\n105\n973",
        "My trigger list\n3770\n105\n973",
        "Triggers to search\n3770 105 973",
        "Trigger numbers, 4B catalogue\n3770,105,973",
        "name;TRIGGER;t90\nGRB 950830;03770;0,5\nGRB 910421;105;5,2\n;;\nx;973;90",
        "Trigger #,T90\n3770,1\n105,5\n973,90",
        "trigger t90\n3770 1\n105 5\n973 90",
        "# trigger t90\n3770 1\n105 5\n973 90",
        ",trigger\n0,3770\n1,105\n2,973",
    ],
)
def test_trigger_lists(text):
    assert parse_triggers(text) == [3770, 105, 973]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "trigger",
        "3770\n1O5",
        "377O\n105",
        "GRB 950830\n105",
        "3.770",
        "-5",
        "trigger\n3,770\n105",
    ],
)
def test_a_doubtful_entry_is_never_skipped_or_guessed(text):
    with pytest.raises(DataError, match="trigger number"):
        parse_triggers(text)


def test_redaction():
    message = "cannot get 'https://me:p@ss@host:8/a?X-Amz-Signature=1' or s3://key:secret@bucket/b"
    assert redact(message) == "cannot get 'https://host:8/a' or s3://bucket/b"
    assert redact("https://me:pa/s?s@host/a") == "https://host/a"
    assert redact('Invalid bucket name "key:secret@bucket"') == 'Invalid bucket name "bucket"'
    assert redact("https://host/a@b") == "https://host/a@b"
    assert redact("/data/why?/a@b") == "/data/why?/a@b"
    assert public_address("http://me:pw@host/a/?sig=1") == "http://host/a"

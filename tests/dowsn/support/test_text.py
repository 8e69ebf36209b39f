import pytest

from dowsn import InputError
from dowsn.support import text

SAMPLE = '# Un réseau de capteurs très économe, déployé à côté du café\nproblem = "ackley"\n'


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "file").write_bytes(data)
        return text.read_text(tmp_path / "file")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_unicode_reads_the_same_however_it_was_saved(read, encoding, line_end):
    assert read(SAMPLE.replace("\n", line_end).encode(encoding)) == SAMPLE


def test_a_comment_in_a_windows_code_page_spoils_no_setting(read):
    assert text.parse_toml(read(SAMPLE.encode("cp1252"))) == {"problem": "ackley"}


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"SQLite format 3\0", "not a text file"), ("a\nb\n".encode("utf-16") + b"c", r"line 3\): save it as")],
)
def test_what_is_not_text_is_refused(read, data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


def test_a_file_above_the_limit_is_refused(read):
    with pytest.raises(InputError, match="limit of 32 MiB"):
        read(b"#" * (text.MAX_BYTES + 1))


@pytest.mark.parametrize(
    ("line", "ending"),
    [
        ("problem = ackley", "in 'problem = ackley': put a name in \"quotes\""),
        ("algorithm = 3some", 'put a name in "quotes"'),
        ("problem = \u201cackley\u201d", "in place of curly quotes"),
        ("dim =\xa05", "in place of the no-break space"),
        ("sink = True", "in lower case"),
        ("loss = 0,5", "a decimal point and no commas"),
        ("```toml", "in '```toml'"),
        ("dim = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_toml_is_refused_with_its_line_and_the_cure(line, ending):
    with pytest.raises(InputError) as refusal:
        text.parse_toml(f"# a \u201ccomment\u201d\n{line}\nseed = 1\n")
    assert str(refusal.value).endswith(ending)

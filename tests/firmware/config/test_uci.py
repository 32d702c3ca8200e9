import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tvss.config.uci import MAX_BYTES, UciError, parse, quote


def value_of(statement):
    (section,) = parse(f"config main\n{statement}".encode())
    return section.options["a"].value


def plain(data):
    return [(s.type, s.name, {name: o.value for name, o in s.options.items()}) for s in parse(data)]


@pytest.mark.parametrize(
    ("statement", "value"),
    [
        ("option a b", "b"),
        ("\toption\t'a'\t\"b c\"\t", "b c"),
        ("o a b", "b"),
        ("option a 'b'\"c\"d", "bcd"),
        (r"option a 'it'\''s'", "it's"),
        (r"option a 'b\c'", r"b\c"),
        (r'option a "b\"c\\d\n"', 'b"c\\dn'),
        (r"option a b\ c\#d", "b c#d"),
        ("option a b#comment", "b"),
        ("option a 'b#c;d' # it's a comment \\", "b#c;d"),
        ("option a b\\\nc", "bc"),
        ("option a \\\n'b'", "b"),
        ('option a "b\\\nc"', "bc"),
        ("option a 'b\nc'", "b\nc"),
        ("option z 'y'; option a 'b'", "b"),
        ("option a b; # comment", "b"),
        ("option a first\noption a last", "last"),
        ("option a kept\noption a ''", "kept"),
        ("option a b\nlist a c\nlist a d", ["b", "c", "d"]),
    ],
)
def test_values_read_as_in_libuci(statement, value):
    assert value_of(statement) == value


def test_a_name_used_again_reopens_its_section_but_anonymous_ones_stay_apart():
    text = b"package tvss\nconfig t n\no a 1\nconfig t\nconfig t\nconfig t n\no b 2\n"
    assert plain(text) == [("t", "n", {"a": "1", "b": "2"}), ("t", "", {}), ("t", "", {})]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_file_reads_the_same_however_it_was_saved(encoding, mark, newline):
    text = mark + "config main\n\n\toption a 'café'\n\toption b c\\\nd\n".replace("\n", newline)
    (section,) = parse(text.encode(encoding))
    assert section.options == {"a": ("café", 3), "b": ("cd", 4)}


def test_a_comment_may_be_in_any_code_page():
    assert plain("# Straße\nconfig main\n".encode("cp1252")) == [("main", "", {})]


@pytest.mark.parametrize(
    ("data", "line", "cause"),
    [
        (b"option a b", 1, "before the first 'config'"),
        (b"config m\n\noption a 'b\n\n", 3, "never closed"),
        (b"config m\no a 'b\nc'\noptoin a b", 4, "not 'optoin'"),
        (b"config m\noption a b c", 2, "too many words"),
        (b"config m\noption a = b", 2, "no '='"),
        (b"config m\noption a-b c", 2, "not a name"),
        (b"config m\noption", 2, "needs a name"),
        (b"config m a-b", 1, "not a section name"),
        (b"config m n\nconfig other n", 2, "line 1 is already named"),
        (b"config m\noption a b; option c d", 2, "quote the value"),
        (b"config m\n\x00\x00", 2, "control character"),
        (codecs.BOM_UTF16_LE + b"c\x00o", 1, "broken UTF-16"),
        (b"#" * (MAX_BYTES + 1), 1, "too long"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_names_its_line_and_cause(data, line, cause):
    with pytest.raises(UciError, match=cause) as fault:
        parse(data)
    assert fault.value.line == line


@settings(derandomize=True, deadline=None)
@given(st.text("ab '\"\\#;\t\n$é", min_size=1))
def test_a_quoted_value_reads_back(value):
    assert value_of(f"option a {quote(value)}") == value


FRAGMENTS = [b"config m\n", b"option ", b"list ", b"a", b" ", b"'", b'"', b"\\", b"\n", b"\r", b";", b"#"]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from(FRAGMENTS) | st.binary(max_size=3)).map(b"".join))
def test_any_bytes_give_sections_or_a_one_line_fault(data):
    try:
        said = "".join(section.type for section in parse(data))
    except UciError as fault:
        said = str(fault)
    assert said.isprintable()

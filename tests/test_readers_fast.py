"""The fast parser for long, regular files against the plain one."""

from unittest import mock

from hypothesis import example, given
from hypothesis import strategies as st

from endocf.errors import InputError
from endocf.readers import delimited

FIELDS = st.sampled_from(["1.5", "", " é ", '"a,b"', '"a""b"', '""', ' "a"', '"a\nb"', 'a"', '"a'])
LINES = st.lists(FIELDS, min_size=2, max_size=2).map(",".join) | st.sampled_from(["", "1", "1,2,3"])


def split(text, top):
    with mock.patch.object(delimited, "_TOP", top):
        try:
            grid = delimited.split_text(text, "w.csv", ",")
        except InputError as error:
            return str(error)
    rows = [(grid.lines[i], grid.widths[i], grid.row(i)) for i in range(len(grid))]
    return [row for row in rows if any(row[2])]


@given(st.lists(LINES, max_size=4))
@example(['"a,b",1', "", '"a""b", é ', ""])
def test_same_cells_and_lines(lines):
    text = "Title\n\nx,y\n" + "\n".join(lines)
    assert split(text, top=8) == split(text, top=10**6)


def test_regular_text_takes_the_fast_path():
    rest = delimited._regular_rows('x,y\n"a,b",1\n\n2,3', 4, ",", 2)
    assert rest.to_pydict() == {"0": ["a,b", "", "2"], "1": ["1", "", "3"]}

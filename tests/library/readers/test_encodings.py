"""How bytes become text, in text files and in the files of R and Stata."""

import warnings

import pandas as pd
import pytest
import rdata

from endocf import EndocfWarning, InputError, read_data

pytestmark = pytest.mark.filterwarnings("error::endocf.errors.EndocfWarning")

WESTERN = ["Köln", "São Paulo", "5 €", "Côte d’Ivoire"]
OTHER_SCRIPTS = {
    "cp1251": ["Москва", "Омск", "Казань"],
    "cp932": ["東京", "大阪", "ポンプ"],
    "gb18030": ["北部地区", "南部地区", "联通"],
}


def write_csv(path, strings):
    path.write_bytes(b"x,g\n" + b"".join(b"1," + string + b"\n" for string in strings))


def write_with_placeholders(path, strings, write):
    """Let `write` save ASCII text of the same lengths, and then put the bytes in its place."""
    placeholders = [chr(ord("A") + j) * len(string) for j, string in enumerate(strings)]
    write(pd.DataFrame({"x": 1.0, "g": pd.Series(placeholders, dtype=object)}))
    content = path.read_bytes()
    for placeholder, string in zip(placeholders, strings, strict=True):
        assert content.count(placeholder.encode()) == 1
        content = content.replace(placeholder.encode(), string)
    path.write_bytes(content)


def stata_writer(version):
    def write(path, strings):
        write_with_placeholders(
            path, strings, lambda frame: frame.to_stata(path, write_index=False, version=version)
        )

    return write


def r_writer(**options):
    def write(path, strings):
        write_with_placeholders(
            path, strings, lambda frame: rdata.write_rds(path, frame, compression=None, **options)
        )

    return write


WRITERS = {
    "CSV": write_csv,
    "Stata, which declares nothing": stata_writer(114),
    "Stata, which declares UTF-8": stata_writer(118),
    "R, which declares nothing": r_writer(format_version=2),
    "R, which declares UTF-8": r_writer(format_version=3),
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    """A function that saves words with an encoding, in each of the formats."""

    def save(words, encoding):
        WRITERS[request.param](tmp_path / "w", [word.encode(encoding) for word in words])
        return tmp_path / "w"

    return save


@pytest.mark.parametrize("words", [WESTERN, *OTHER_SCRIPTS.values()])
def test_utf8_is_read_without_a_warning(saved, words):
    assert read_data(saved(words, "utf-8"))["g"].tolist() == words


def test_windows_1252_is_read_with_one_warning_unless_it_is_named(saved):
    path = saved(WESTERN, "cp1252")
    with pytest.warns(EndocfWarning, match="'Köln' was read as Windows-1252.*encoding=") as caught:
        assert read_data(path)["g"].tolist() == WESTERN
    assert len(caught) == 1
    assert read_data(path, encoding="cp1252")["g"].tolist() == WESTERN


@pytest.mark.parametrize("encoding", OTHER_SCRIPTS)
def test_another_code_page_must_be_named(saved, encoding):
    path = saved(OTHER_SCRIPTS[encoding], encoding)
    with pytest.raises(InputError, match=f"not recognised.*encoding=.*{encoding}"):
        read_data(path)
    assert read_data(path, encoding=encoding)["g"].tolist() == OTHER_SCRIPTS[encoding]


@pytest.mark.parametrize(("encoding", "message"), [("utf-8", "0xf6 is not"), ("nope", "Unknown")])
def test_a_wrong_encoding_is_not_replaced_by_another(saved, encoding, message):
    with pytest.raises(InputError, match=f"{message}.*encoding="):
        read_data(saved(WESTERN, "cp1252"), encoding=encoding)


def test_an_r_file_is_read_in_the_code_page_that_it_declares(tmp_path):
    path = tmp_path / "w.rds"
    words = OTHER_SCRIPTS["cp1251"]
    r_writer(encoding="cp1252")(path, [word.encode("cp1251") for word in words])
    path.write_bytes(path.read_bytes().replace(b"CP1252", b"CP1251"))
    assert read_data(path)["g"].tolist() == words


@pytest.mark.parametrize("n_rows", [1, 2, 30, 3000])
@pytest.mark.parametrize("word", ["café", "Zürich", "£5 note", "µg"])
def test_a_single_character_that_is_not_ascii(tmp_path, n_rows, word):
    path = tmp_path / "w.csv"
    words = ["plain"] * (n_rows - 1) + [word]
    write_csv(path, [word.encode("utf-8") for word in words])
    assert read_data(path)["g"].tolist() == words
    write_csv(path, [word.encode("cp1252") for word in words])
    with pytest.warns(EndocfWarning, match=f"line {n_rows + 1}: '{word}' was read as Windows-1252"):
        assert read_data(path)["g"].tolist() == words


def test_windows_1252_with_many_accents_is_read(saved):
    words = ["Hämeenlinna", "Jyväskylä", "Äänekoski", "Töölö"] * 6
    with pytest.warns(EndocfWarning, match="'Hämeenlinna' was read as Windows-1252"):
        assert read_data(saved(words, "cp1252"))["g"].tolist() == words


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("words", [["Москва", "Омск", "Казань"], ["Łódź", "Kraków", "Gdańsk"]])
def test_utf16_without_a_byte_order_mark_is_read(tmp_path, words, encoding):
    text = "x\tg\n" + "".join(f"1.25\t{word}\n" for word in words * 10)
    (tmp_path / "w.txt").write_bytes(text.encode(encoding))
    assert read_data(tmp_path / "w.txt")["g"].tolist() == words * 10


def test_a_value_that_names_an_encoding_declares_nothing(tmp_path):
    words = ["charset=cp1252", "Köln"]
    write_csv(tmp_path / "w.csv", [word.encode() for word in words])
    assert read_data(tmp_path / "w.csv")["g"].tolist() == words


def test_utf16_that_is_taken_for_utf8_is_refused(tmp_path):
    (tmp_path / "w.csv").write_bytes("x,g\n1.5,a\n2.5,b\n".encode("utf-16-le"))
    with pytest.raises(InputError, match=r"neither text.*encoding="):
        read_data(tmp_path / "w.csv", encoding="utf-8")


@pytest.mark.parametrize(
    ("version", "encoding"), [(114, "cp1252"), (114, "utf-8"), (118, "utf-8"), (118, "cp1252")]
)
def test_stata_files_are_read_if_pandas_stops_calling_its_private_method(
    tmp_path, monkeypatch, version, encoding
):
    monkeypatch.delattr("endocf.readers.stata._DtaReader._decode")
    words = ["Köln", "São Paulo", "Bonn"]
    stata_writer(version)(tmp_path / "w", [word.encode(encoding) for word in words])
    with warnings.catch_warnings(action="ignore"):
        assert read_data(tmp_path / "w")["g"].tolist() == words

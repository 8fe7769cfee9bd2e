"""Recognise the format of a file by its first bytes, since exports often have a wrong extension."""

import re
from typing import Literal

from endocf.errors import InputError

Format = Literal[
    "text", "Excel", "Parquet", "Stata", "R data", "SPSS", "SPSS portable", "SAS", "SAS transport"
]
SAVE_IN_A_KNOWN_FORMAT = "Save the data as CSV, Excel, Stata, SPSS, SAS, Parquet or R data."

_SIGNATURES: dict[Format, bytes] = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04-\x10]\x00..[\x05\x10]\x00",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01",
    "R data": rb"RD[XAB][23]\n|[XB]\n[\x00-\x03]|A\r?\n[23]\r?\n",
    "SPSS": rb"\$FL[23]@",
    "SPSS portable": rb"(?s).{450,480}S\s*P\s*S\s*S\s*P\s*O\s*R\s*T",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
_OTHER_BINARY_FORMATS = {
    b"%PDF": "a PDF document",
    b"**COMPRESSED**": "a SAS CPORT archive, which only SAS opens",
}
_OTHER_TEXT_FORMATS = {
    r"\s*<(!doctype|html|head|body|table|\?xml)": "a web page or XML",
    r'\s*(\{\s*"|\[\s*[{\[])': "JSON",
    r"version https://git-lfs": "a Git LFS pointer",
}
# Some programs pad a field with null characters, but no text has one after every character.
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19]|\x00(?=[^\x00]\x00[^\x00]\x00)")


def format_of(start: bytes, name: str) -> Format:
    """The format of a file that starts with these bytes. A file with no signature is text."""
    for file_format, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return file_format
    for signature, description in _OTHER_BINARY_FORMATS.items():
        if start.startswith(signature):
            raise InputError(f"{name} is {description}, not a table. {SAVE_IN_A_KNOWN_FORMAT}")
    return "text"


def refuse_other_text(text: str, name: str) -> None:
    """Raise an error if the start of the text shows that it is not a delimited table."""
    start = text[:4096].lstrip("\ufeff")
    for pattern, description in _OTHER_TEXT_FORMATS.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise InputError(f"{name} is {description}, not a table. {SAVE_IN_A_KNOWN_FORMAT}")
    if len(_CONTROL_CHARACTER.findall(start)) > len(start) / 100:
        raise InputError(
            f"{name} is neither text nor in a known format. {SAVE_IN_A_KNOWN_FORMAT} "
            "If it is text, name its encoding with encoding= (--encoding)."
        )

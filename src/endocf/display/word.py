"""Write a document for Word, with python-docx. All text goes in as text, and never as markup."""

import io
import re
from pathlib import Path
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.table import WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from endocf.display.document import Code, Document, Heading, Part, Picture
from endocf.display.figures import as_bytes
from endocf.display.table import Row, Table, with_minus_signs

_FONT = "Times New Roman"
_TEXT_WIDTH = 6.5  # inches, between margins of one inch
_PICTURE_WIDTH = 5.5  # inches
_PICTURE_DPI = 200
_CHARACTER = 0.066  # the width of a character in a table, in inches
_MARGINS = 0.17  # the width of a cell's margins, in inches
#: The size in points of each style, and the space before and after its paragraphs.
_STYLES = {
    "Normal": (11, 0, 6),
    "Title": (16, 0, 8),
    "Heading 1": (13, 12, 4),
    "Heading 2": (11, 10, 3),
    "Caption": (10, 6, 4),
    "Table text": (9, 1, 1),
    "Table note": (9, 3, 8),
    "Code": (9, 0, 6),
}
_BOLD = "Title", "Heading 1", "Heading 2"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_word(document: Document, path: Path) -> None:
    word = docx.Document()
    _set_styles(word)
    word.core_properties.title = _storable(document.title)[:255]
    word.core_properties.author = word.core_properties.comments = ""
    _number_pages(word)
    word.add_paragraph(_storable(document.title), "Title")
    for part in document.parts:
        _add(word, part)
    word.save(str(path))


def _storable(text: str) -> str:
    """A character that Word cannot store is shown by its code point."""
    return _NOT_IN_XML.sub(lambda match: f"[U+{ord(match[0]):04X}]", text)


def _prose(text: str) -> str:
    return _storable(with_minus_signs(text))


def _set_styles(word: Any) -> None:
    section = word.sections[0]
    section.left_margin = section.right_margin = Inches(1)
    for name, (size, before, after) in _STYLES.items():
        if name in word.styles:
            word.styles[name].delete()  # the template's colours and borders do not suit a paper
        is_builtin = name not in ("Table text", "Table note")
        style = word.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=is_builtin)
        style.font.name = "Courier New" if name == "Code" else _FONT
        style.font.size = Pt(size)
        style.font.bold = name in _BOLD
        style.font.color.rgb = RGBColor(0, 0, 0)
        spacing = style.paragraph_format
        spacing.space_before = Pt(before)
        spacing.space_after = Pt(after)
        spacing.line_spacing = 1
        spacing.keep_with_next = name in _BOLD
        if name.startswith("Heading"):
            level = int(name.removeprefix("Heading "))
            outline = _element("w:outlineLvl", val=str(level - 1))  # Word counts from 0
            style.element.get_or_add_pPr().append(outline)
    word.styles["Normal"].element.set(qn("w:default"), "1")


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(tag, {qn(f"w:{name}"): value for name, value in attributes.items()})


def _number_pages(word: Any) -> None:
    footer = word.sections[0].footer.paragraphs[0]
    footer.style = word.styles["Normal"]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    field = _element("w:fldSimple", instr="PAGE")
    field.append(footer.add_run("1").element)
    footer.paragraph_format.element.append(field)


def _add(word: Any, part: Part) -> None:
    if isinstance(part, Table):
        _add_table(word, part)
    elif isinstance(part, Picture):
        image = io.BytesIO(as_bytes(part.figure, "png", dpi=_PICTURE_DPI))
        frame = word.add_paragraph()
        frame.alignment = WD_ALIGN_PARAGRAPH.CENTER
        frame.paragraph_format.keep_with_next = True
        frame.add_run().add_picture(image, width=Inches(_PICTURE_WIDTH))
        word.add_paragraph(_prose(part.caption), "Caption")
    elif isinstance(part, Heading):
        heading = word.add_paragraph(_storable(part.text), f"Heading {part.level}")
        heading.paragraph_format.page_break_before = part.starts_page
    elif isinstance(part, Code):
        word.add_paragraph(_storable(part.text), "Code").paragraph_format.keep_together = True
    else:
        word.add_paragraph(_prose(part.text))


def _column_widths(table: Table) -> list[float]:
    """Widths in inches that fill the page. A heading may wrap, and so may a long text."""
    body = [row for block in table.blocks for row in block]
    widths = []
    for j, heading in enumerate(table.header[-1]):
        lengths = [len(word) + 1 for word in heading.split()] + [len(row[j]) for row in body]
        widths.append(_MARGINS + _CHARACTER * max(lengths, default=0))
    while sum(widths) > _TEXT_WIDTH:
        widths[widths.index(max(widths))] -= _CHARACTER
    spare = (_TEXT_WIDTH - sum(widths)) / len(widths)
    return [width + spare for width in widths]


def _add_table(word: Any, table: Table) -> None:
    """A table with horizontal rules only. A short one stays on one page, with its caption."""
    if table.title:
        word.add_paragraph(_prose(table.title), "Caption").paragraph_format.keep_with_next = True
    widths = _column_widths(table)
    grid = word.add_table(0, len(widths))
    grid.autofit = False
    grid.alignment = WD_TABLE_ALIGNMENT.CENTER
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Inches(width)
    n_rows = sum(len(block) for block in table.blocks)
    is_short = n_rows <= 30 and "w" not in table.sides
    for block in [table.header, *table.blocks]:
        for number, entries in enumerate(block):
            rules = []
            if number == 0 and block is table.header:
                rules.append("top")
            if number == len(block) - 1:
                rules.append("bottom")
            row = _add_row(word, grid, entries, table.sides, rules, is_short)
            if block is table.header:
                row.append(_element("w:tblHeader"))  # repeats it on each page
    word.add_paragraph(_prose(" ".join(table.notes)), "Table note")


def _add_row(
    word: Any, grid: Any, entries: Row, sides: str, rules: list[str], keep_with_next: bool
) -> Any:
    """Add a row, and return the XML element of its properties."""
    row = grid.add_row()
    style = word.styles["Table text"]
    for cell, text, side in zip(row.cells, entries, sides, strict=True):
        paragraph = cell.paragraphs[0]
        paragraph.style = style
        paragraph.text = _prose(text)
        paragraph.paragraph_format.keep_with_next = keep_with_next
        if side == "r":
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
        # python-docx has no public way to draw borders, so its version is bounded.
        borders = _element("w:tcBorders")
        for edge in rules:
            borders.append(_element(f"w:{edge}", val="single", sz="4", color="000000"))
        cell._tc.get_or_add_tcPr().append(borders)
    properties = row._tr.get_or_add_trPr()
    properties.append(_element("w:cantSplit"))
    return properties

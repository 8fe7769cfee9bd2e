"""Bring up to date what the manual takes from elsewhere. A test fails until that is done."""

import on_checks
import on_extensions
import on_real_data
from pages import Pages

from endocf.findings import TOPICS
from endocf.methods.rules import RULES


def refreshed() -> Pages:
    pages = Pages()
    pages.table("api", "| This | Does not go with", (rule[:2] for rule in RULES))
    codes = ((f"`{code}`", t.meaning, f"`{t.category.__name__}`") for code, t in TOPICS.items())
    pages.table("api", "| Code | Meaning", codes)
    for update in [*on_checks.ALL, *on_extensions.ALL, *on_real_data.ALL]:
        update(pages)
    return pages


if __name__ == "__main__":
    for path, text in refreshed().texts.items():
        path.write_text(text, "utf-8")

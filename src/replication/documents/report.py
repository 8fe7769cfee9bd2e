"""results/report.html, and the report on one of the user's studies."""

from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from endocf.display.html_page import exhibit, image, page
from endocf.display.table import Table
from replication.documents.wording import wording
from replication.extensions import fit_checks
from replication.formatting import Results
from replication.paper import overview
from replication.paper.application import drops_rows, estimates_table, ties_table
from replication.paper.misprints import misprints
from replication.registry import Entry, all_tables


def _render(
    template: str, title: str, results: Results, tables: Mapping[str, Table], **values: Any
) -> str:
    """Fill in a template. It places an exhibit by name, and `remaining()` adds all the others."""
    images = {}
    for key, content in results.items():
        if key.endswith("_svg"):
            name = key.removesuffix("_svg")
            images[name] = image(content, values["say"][f"caption.{name}"])
    html = {name: exhibit(table) for name, table in tables.items()}
    loader = PackageLoader("replication.documents")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    body = environment.get_template(template).render(
        table=lambda name: Markup(html.pop(name)),
        figure=lambda name: Markup(images.pop(name)),
        remaining=lambda: Markup("".join([*html.values(), *images.values()])),
        **values,
    )
    return page(title, body)


def report(entries: Sequence[Entry], results: Results) -> str:
    title = "Endogeneity corrections without instruments: what reproduces, and what works"
    values = {
        "say": wording(entries, results),
        "misprints": misprints(results),
        "opening": overview.paragraphs(results),
        "overview": Markup(exhibit(overview.table(results))),
    }
    tables = all_tables(entries, results)
    if not drops_rows(results):
        del tables["cleaning"]
    return _render("report.html", title, results, tables, **values)


def study_report(results: Results) -> str:
    tables = {"estimates": estimates_table(results), "ties": ties_table(results)}
    values = {"say": fit_checks.fit_wording(results), "facts": results["facts"]}
    title = results["facts"]["label"]
    return _render("study.html", title, results, tables | fit_checks.tables(results), **values)

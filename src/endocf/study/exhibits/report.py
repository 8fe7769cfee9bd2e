"""The self-contained HTML pages, from the same tables, figures and sentences as the paper."""

from collections.abc import Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from endocf.display.page import exhibit, image, page
from endocf.display.table import Table
from endocf.study.exhibits import (
    application,
    confounders,
    extensions,
    outcomes,
    panels,
    replication,
    scoreboard,
    simulations,
    stories,
    theory,
    trust,
)
from endocf.study.exhibits.common import Results
from endocf.study.exhibits.discrepancies import discrepancies
from endocf.study.exhibits.wording import fit_wording, wording


def _render(
    template: str, title: str, results: Results, tables: Mapping[str, Table], **values: Any
) -> str:
    loader = PackageLoader("endocf.study.exhibits")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    svgs = {
        name.removesuffix("_svg"): svg for name, svg in results.items() if name.endswith("_svg")
    }
    images = {
        name: Markup(image(svg, values["say"][f"caption.{name}"])) for name, svg in svgs.items()
    }
    html = {name: Markup(exhibit(table)) for name, table in tables.items()}
    return page(
        title, environment.get_template(template).render(tables=html, images=images, **values)
    )


def report(results: Results) -> str:
    groups = (
        replication,
        simulations,
        application,
        theory,
        extensions,
        stories,
        confounders,
        trust,
        panels,
        outcomes,
        scoreboard,
    )
    tables = {name: table for group in groups for name, table in group.tables(results).items()}
    title = "Endogeneity corrections without instruments: what reproduces, and what works"
    return _render(
        "report.html", title, results, tables, say=wording(results), findings=discrepancies(results)
    )


def study_report(results: Results) -> str:
    tables = application.study_tables(results)
    return _render(
        "study.html",
        results["facts"]["label"],
        results,
        tables,
        say=fit_wording(results),
        facts=results["facts"],
    )

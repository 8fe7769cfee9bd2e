"""The self-contained HTML pages, from the same tables, figures and sentences as the paper."""

import base64
from collections.abc import Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from endocf.display.table import Table
from endocf.study.exhibits import (
    application,
    extensions,
    outcomes,
    panels,
    replication,
    simulations,
    theory,
    trust,
)
from endocf.study.exhibits.common import Results
from endocf.study.exhibits.findings import findings
from endocf.study.exhibits.wording import fit_wording, wording


def _render(page: str, results: Results, tables: Mapping[str, Table], **values: Any) -> str:
    loader = PackageLoader("endocf.study.exhibits")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    images = {
        name.removesuffix("_svg"): base64.b64encode(svg.encode()).decode()
        for name, svg in results.items()
        if name.endswith("_svg")
    }
    html = {name: Markup(table.as_html()) for name, table in tables.items()}
    return environment.get_template(page).render(tables=html, images=images, **values)


def report(results: Results) -> str:
    groups = (replication, simulations, application, theory, extensions, trust, panels, outcomes)
    tables = {name: table for group in groups for name, table in group.tables(results).items()}
    return _render("report.html", results, tables, say=wording(results), findings=findings(results))


def study_report(results: Results) -> str:
    tables = application.study_tables(results)
    return _render("study.html", results, tables, say=fit_wording(results), facts=results["facts"])

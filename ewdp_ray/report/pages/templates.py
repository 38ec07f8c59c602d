"""The pages' templates."""

import functools
from typing import Any

import jinja2
from markupsafe import Markup

from ewdp_ray.common.wording import OC_ASSUMES, counted
from ewdp_ray.report.pages import listing


def render(template: str, **values: Any) -> Markup:
    return Markup(_environment().get_template(template).render(values))


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ewdp_ray.report", "assets"),
        autoescape=True,
        finalize=listing.safe,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        amount=listing.amount,
        share=listing.share,
        chance=listing.chance,
        whole=listing.whole,
        counted=counted,
    )
    environment.globals["oc_assumes"] = OC_ASSUMES
    return environment

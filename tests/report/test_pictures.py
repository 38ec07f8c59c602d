"""The pictures, and where their marks fall."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

import ewdp_ray
from ewdp_ray.report.figures.axis import Axis
from ewdp_ray.report.figures.gallery import PICTURES
from ewdp_ray.report.figures.palette import FAINT, INK, colour_of

SVG = "{http://www.w3.org/2000/svg}"


@pytest.mark.parametrize("name", PICTURES)
def test_each_picture_is_a_file_that_a_notebook_shows(run, awkward, name):
    picture = ewdp_ray.picture(run.path, "Dairy", name)
    assert ElementTree.fromstring(picture._repr_svg_()).find(f".//{SVG}text").text.startswith("Dairy: ")
    title = ElementTree.fromstring(ewdp_ray.picture(awkward, "<b>Nuts</b>", name)).find(f".//{SVG}text").text
    assert title.startswith("<b>Nuts</b> (UNCONVERGED): ")


def test_a_cluster_has_one_colour_in_every_picture(run):
    for name in ("decay", "cluster_fit", "ac"):
        plots = ElementTree.fromstring(ewdp_ray.picture(run, "Dairy", name)).findall(".//*[@role='img']")
        titled = [plot for plot in plots if plot.get("aria-label").startswith("Cluster")]
        assert len(titled) >= 2
        for plot in titled:
            markup = ElementTree.tostring(plot, "unicode")
            assert [k for k in range(1, 10) if colour_of(k) in markup] == [int(plot.get("aria-label")[8])]


def test_the_decay_dots_read_as_the_data_against_the_printed_ticks(run):
    plot = ElementTree.fromstring(ewdp_ray.picture(run, "Dairy")).find(".//*[@role='img']")
    children, marks = list(plot), plot.find(f"{SVG}svg")
    grid = [(line, children[i + 1]) for i, line in enumerate(children) if line.get("stroke") == FAINT]
    levels = [float(re.search(r",([\d.]+)h", line.get("d"))[1]) - float(marks.get("y")) for line, _ in grid]
    scale = np.polynomial.Polynomial.fit(levels, np.log([float(label.text) for _, label in grid]), 1)
    dots = re.findall(r",([\d.-]+)h0", marks.find(f"{SVG}path[@stroke='{INK}']").get("d"))
    members = run.products.filter(category="Dairy", cluster=1)
    assert np.exp(scale(float(dots[0]))) == pytest.approx(members["largest"].median(), rel=0.02)


@pytest.mark.parametrize(("low", "high"), [(0.3, 0.31), (1e-40, 5e3), (7600, 7800), (2, 2), (0.04, 0.9)])
def test_an_axis_has_a_few_distinct_ticks_within_its_range(low, high):
    for axis in (Axis.linear("", low, high), Axis.logarithmic("", low, high)):
        values = [float(name.replace(",", "")) for _, name in axis.ticks]
        assert 1 <= len(set(values)) == len(values) <= 7
        assert values == pytest.approx([value for value, _ in axis.ticks])
        assert low == high or np.all(np.abs(axis.share(values) - 0.5) <= 0.5 + 1e-9)


def test_a_wrong_name_lists_the_right_ones(run):
    with pytest.raises(ewdp_ray.InputError, match="co_clustering"):
        ewdp_ray.picture(run, "Dairy", "heatmap")

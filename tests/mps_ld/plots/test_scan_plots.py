import itertools

import pytest

from mps_ld import East, scan
from mps_ld.plots.scans import all_figures


@pytest.mark.parametrize("grid", ["log:-1e-5:-1:11", "log:1e-5:1:11", "log:-1:-1e-6:7,0,log:1e-6:1:7"])
def test_a_logarithmic_axis_and_the_legends_can_be_read(grid):
    data = scan(East(8, 0.05), grid, workers=1)
    figures, s = all_figures(data), data["s"].values
    for figure in figures.values():
        figure.draw_without_rendering()
    for ax in figures["scan"].axes:
        assert (ax.get_xlim()[0] < 0, ax.get_xlim()[1] > 0) == (s[0] < 0, s[-1] > 0)
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert len(boxes) > 2 and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
    for ax in figures["profiles"].axes:
        assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())

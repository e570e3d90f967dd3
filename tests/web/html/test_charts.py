"""Chart geometry, in a square of 1000 units with its origin at the top left."""

from adserver.web.html.charts import Series, line_chart, scatter_chart, stacked_bars


def test_a_line_spans_the_width_under_a_round_top():
    chart = line_chart([Series("a", "", [10, 20, 50], [0, 2, 7])], "{:g}".format)
    assert chart.y_labels == ["8", "6", "4", "2", "0"]
    assert chart.x_labels == ["10", "20", "30", "40", "50"]
    assert chart.paths[0][1] == "M0.0 1000.0L250.0 750.0L1000.0 125.0"


def test_bars_stand_on_each_other_and_a_negative_amount_has_none():
    chart = stacked_bars([Series("a", "", [0, 1], [1, -5]), Series("b", "", [0, 1], [3, 2])], str)
    assert [path for _, path in chart.paths] == [
        "M60.0 1000.0v-250.0h380.0v250.0z",
        "M60.0 750.0v-750.0h380.0v750.0zM560.0 1000.0v-500.0h380.0v500.0z",
    ]


def test_an_outlier_stays_at_the_edge_and_does_not_set_the_scale():
    chart = scatter_chart([Series("a", "", [4] * 99 + [1], [2] * 99 + [5000])])
    assert chart.x_labels[-1] == "4"
    assert chart.paths[0][1].endswith("M1000.0 500.0h0M250.0 0.0h0")

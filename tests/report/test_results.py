from overlayd.report.results import PingSeries


def test_ping_percentiles_leave_out_the_warm_up_and_the_lost():
    settled = [(float(second), float(second)) for second in range(1, 101)]
    series = PingSeries.from_pings(0, [*settled, (0.5, 900.0), (7.5, None)], warm_up=1)
    assert (series.median_ms, series.p95_ms, series.lost_times) == (50.5, 95, [7.5])
    assert (series.times[:2], series.round_trips_ms[:2]) == ([0.5, 1], [900, 1])


def test_pings_without_an_answer_have_no_percentiles():
    series = PingSeries.from_pings(0, [(2.0, None)], warm_up=1)
    assert (series.median_ms, series.p95_ms) == (None, None)

"""benchmarks/counterexample.py holds the same ring to the paper's figures, at several loads."""

from tests.e2e.harness.ring import build_ring, run_on_ring


def test_backpressure_collapses_where_oorp_does_not(world):
    pairs = build_ring(world)
    oorp, obp, bp = (
        run_on_ring(pairs, {"policy": policy}, load=0.9, seconds=8)
        for policy in ("oorp", "obp", "bp")
    )
    assert oorp.delivered_fraction > 0.95
    assert obp.delivered_fraction < 0.93 and not obp.stable
    assert bp.delivered_fraction < 0.93 and not bp.stable

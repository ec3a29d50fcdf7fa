from benchmarks import faults


def test_nothing_is_lost_or_doubled_through_kills_cuts_and_a_failover(engine):
    counts, problems = faults.run(engine, operations=1200, kills=2, failovers=1)

    assert problems == {}
    assert (counts["kills"], counts["failovers"]) == (2, 1 if engine == "postgresql" else 0)
    assert counts["retries"] and counts["transactions"] > 300 and counts[400]
    assert counts["merges"]


def test_the_fault_run_fails_without_the_locking():
    _, problems = faults.run("postgresql", operations=800, kills=0, locks=False)
    assert "mismatches found by verify" in problems

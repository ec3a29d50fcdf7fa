from benchmarks import faults


def test_nothing_is_lost_when_nodes_and_the_database_are_killed(engine):
    counts, problems = faults.run(engine, operations=2000, kills=3)

    assert problems == {}
    assert (
        counts["kills"] == 3 and counts["retries"] and counts["transactions"] > 300 and counts[400]
    )


def test_the_fault_run_fails_without_the_locking():
    _, problems = faults.run("postgresql", operations=800, kills=0, locks=False)
    assert "mismatches found by verify" in problems

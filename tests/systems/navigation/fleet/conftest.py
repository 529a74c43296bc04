import pytest

from mptp import pipeline


@pytest.fixture(autouse=True)
def bounds_are_checked_before_they_are_clamped(monkeypatch):
    """A record's bound is never above its cost. The search's own bound on drives on a clock must not be either."""
    plan_record = pipeline.plan_record

    def checking(job, result, why_not_overlapped):
        if result.plan.is_exclusive is not None:
            assert result.lower_bound <= result.plan.search_cost(job) + 1e-6
        return plan_record(job, result, why_not_overlapped)

    monkeypatch.setattr(pipeline, "plan_record", checking)

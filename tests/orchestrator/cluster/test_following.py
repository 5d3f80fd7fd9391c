"""Following a job through an outage of the dashboard."""

import time
from types import SimpleNamespace

import pytest
from ray.job_submission import JobStatus

from orchestrator.cluster import following
from orchestrator.cluster.jobs import Unreachable


class Flaky:
    """In place of `Jobs`: its log stream breaks in mid-line, and it answers with these states in turn."""

    def __init__(self, shown, *states):
        self.client, self._shown, self._states = self, shown, iter(states)

    async def tail_job_logs(self, job):
        yield "first\nsec"
        raise ConnectionError

    def details(self, job):
        while not self._shown:
            time.sleep(0.01)
        if (state := next(self._states)) is None:
            raise Unreachable("no answer")
        return SimpleNamespace(status=state)

    def log(self, job):
        return "first\nsecond\n"


def test_a_short_outage_neither_ends_it_nor_repeats_the_log():
    shown = []
    ended = following.follow(Flaky(shown, None, JobStatus.SUCCEEDED), "job", shown.append)
    assert ended.status == JobStatus.SUCCEEDED
    assert shown == ["first\nsec", "ond\n"]


def test_a_long_outage_ends_it(monkeypatch):
    monkeypatch.setattr(following, "_SECONDS_OF_OUTAGE", -1)
    shown = []
    with pytest.raises(Unreachable):
        following.follow(Flaky(shown, None), "job", shown.append)

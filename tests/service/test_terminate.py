"""`terminate` with its three options."""

import pytest

from tests.support.consumers import Consumer
from tests.support.crashes import LOOPBACK_ONLY, QUICK_RETRIES, Phoenix, stored
from tests.support.jobs import gated, reach
from tests.support.service import eventually, stopped
from wsgram import ResourceUnknownFault, UnreachableError

COUNTS = "SELECT (SELECT count(*) FROM jobs), (SELECT count(*) FROM subscriptions), (SELECT count(*) FROM credentials)"


@pytest.mark.parametrize("side", ["before", "after"])
def test_it_is_one_commit_and_the_credentials_go_last(tmp_path, side):
    config = '[service]\nmanagers = ["Fork"]\n' + LOOPBACK_ONLY + QUICK_RETRIES
    with Phoenix(tmp_path, config) as service, service.client(retry_seconds=0) as client, Consumer() as consumer:
        credential = client.delegate()
        job = client.submit(
            gated(tmp_path / "never", name="it", job_credential=credential.endpoint), subscriber=consumer
        )
        reach(job, "Active")
        with stopped(service.agent_pid):
            with service.killed_at(f"{side} the commit of it cancelled"), pytest.raises(UnreachableError):
                job.port.terminate(
                    destroy_after_cleanup=True, continue_notifying=False, destroy_delegated_credentials=True
                )
            service.pid()
            assert stored(service, COUNTS) == [(1, 1, 1) if side == "before" else (1, 0, 1)]
        if side == "after":
            eventually(lambda: stored(service, COUNTS) == [(0, 0, 0)])
            with pytest.raises(ResourceUnknownFault):
                job.status()

"""After fork(), the child works or says why not, and the parent is left as it was."""

import os
import queue
import signal
import traceback

import pytest

import wsgram
from tests.support.jobs import shell
from tests.support.service import eventually
from wsgram.drmaa import DrmaaError, JobTemplate, Session

pytestmark = pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")


def in_child(work):
    if not (pid := os.fork()):
        code = 1
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)
            work()
            code = 0
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(code)
    assert os.waitpid(pid, 0)[1] == 0


def held():
    return shell("exit 5", hold_state="Pending")


def test_an_executor(service):
    with service.client(retry_seconds=0) as client, wsgram.Executor(client) as executor:
        earlier = executor.submit(held())
        eventually(lambda: client._channel.connections.held)

        def child():
            assert executor.submit(shell("exit 3")).result(50).exit_code == 3
            with pytest.raises(wsgram.WsgramError, match=r"before fork\(\)"):
                earlier.result()
            executor.shutdown(cancel_futures=True)
            client.close()

        in_child(child)
        earlier.job.release()  # with no retries, a connection that the child had touched would fail the future
        assert earlier.result(50).exit_code == 5


def test_a_watcher_and_as_completed(client):
    news = queue.SimpleQueue()
    quick, slow = client.submit(shell("true")), client.submit(held())
    ends = wsgram.as_completed([quick, slow], 50)
    assert next(ends).id == quick.id
    with wsgram.Watcher(lambda _job, status: news.put(status), until_ended=True) as watcher:
        watcher.add(slow)

        def child():
            watcher.add(quick)
            assert news.get(timeout=50).id == quick.id
            slow.release()
            assert [status.id for status in ends] == [slow.id]

        in_child(child)
        assert news.get(timeout=50).id == next(ends).id == slow.id
    ends.close()


def test_a_subscriber_stays_the_parents(client):
    with wsgram.Subscriber() as subscriber:

        def child():
            for use in (subscriber.get, subscriber.request):
                with pytest.raises(wsgram.WsgramError, match=r"before fork\(\)"):
                    use()
            subscriber.close()

        in_child(child)
        job = client.submit(shell("true"), subscriber=subscriber)
        assert subscriber.get(50).job_id == job.id


def test_a_drmaa_session_is_started_anew(service, monkeypatch):
    monkeypatch.setenv("WSGRAM_STATE_DIR", str(service.state))
    with Session() as session:

        def child():
            with pytest.raises(DrmaaError, match="in this process"):
                session.wait()
            with session:
                assert session.wait(session.run_job(JobTemplate("/bin/true")), 50).exited

        in_child(child)
        assert session.wait(session.run_job(JobTemplate("/bin/true")), 50).exited

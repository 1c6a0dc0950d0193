"""What keeps one manager from its work, for `doctor` and `/health`."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from wsgram.backoff import Backoff
from wsgram_service.managers.base import CommandError
from wsgram_service.tasks.runner import Host

#: Work that was started again counts as sound once it has gone on for this long.
_SOUND_SECONDS = 10.0
log = logging.getLogger(__name__)


class Troubles:
    def __init__(self, manager: str, host: Host) -> None:
        self._manager = manager
        self._host = host
        self._texts: dict[object, str] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def get(self, source: object) -> str:
        return self._texts.get(source, "")

    def show(self, source: object, text: str) -> None:
        if text != self.get(source):
            log.warning("%s", text)
            self._texts[source] = text
            self._publish()

    def clear(self, source: object) -> None:
        if self._texts.pop(source, None):
            self._publish()

    def supervise(self, what: str, work: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
        """Do `work` in the background, and begin it again whenever it raises."""
        task = asyncio.create_task(self._persist(what, work))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _persist(self, what: str, work: Callable[[], Awaitable[None]]) -> None:
        pauses = Backoff(0.5, 60)
        sound: asyncio.TimerHandle | None = None
        while True:
            try:
                await work()
                self.clear(work)
                return
            except Exception as error:
                log.exception("%s: %s", self._manager, what)
                self.show(work, f"{self._manager}: {what} went wrong ({error!r:.300}), and is tried again")
            finally:
                if sound:
                    sound.cancel()
            await asyncio.sleep(pauses.next())
            sound = asyncio.get_running_loop().call_later(_SOUND_SECONDS, self.clear, work)

    def _publish(self) -> None:
        self._host.trouble(self._manager, "; ".join(dict.fromkeys(self._texts.values())) or None)


def described(error: Exception) -> str:
    """A command's error in its own words. Any other comes from a manager's code, which met what it cannot parse."""
    return str(error) if isinstance(error, CommandError) else f"its answer cannot be read ({error!r:.300})"

"""wsgram's own port types: list, long poll, read output, and steer."""

from dataclasses import replace

from wsgram.model.errors import InvalidRequestFault
from wsgram.model.states import Control
from wsgram.wire.control import MAX_PAGE, Changes, JobPage, ListJobs, ReadOutput, WaitForChange, read_steer
from wsgram.wire.markup import Markup, element
from wsgram.wire.reading import Element
from wsgram_service.engine.job import Job
from wsgram_service.jobs import publishing
from wsgram_service.jobs.waiting import Wait
from wsgram_service.soap.call import Call
from wsgram_service.store import jobs as rows


async def list_jobs(call: Call, body: Element) -> Markup:
    query = ListJobs.read(body)
    if query.page is not None and not (query.page.isascii() and query.page.isdigit() and len(query.page) < 18):
        raise InvalidRequestFault("<page> must be the <nextPage> of an earlier answer")
    found = await call.core.database.read(rows.page, call.owner, query)
    jobs = found[: query.limit]
    statuses = tuple(publishing.status(job, call.origin) for job in jobs if call.sender.owns(job))
    return JobPage(statuses, str(jobs[-1].serial) if len(found) > len(jobs) else None).write()


async def wait_for_change(call: Call, body: Element) -> Markup:
    core, request = call.core, WaitForChange.read(body)
    key = (call.sender.token_job or call.owner, request.key) if request.key else None
    if key:
        core.waits.interrupt(key)

    def enough(job: Job) -> bool:
        return job.version > request.jobs[job.id] and (job.state.final or not request.until_ended)

    found = {job.id: job for job in (await core.table.find(request.jobs)).values() if call.sender.owns(job)}
    changed: dict[str, Job | None] = {
        job_id: found.get(job_id) for job_id in request.jobs if job_id not in found or enough(found[job_id])
    }
    if not changed and request.jobs and request.timeout_seconds:
        wait = Wait(request.jobs, enough, min(request.timeout_seconds, core.config.limits.wait_seconds))
        call.on_close(wait.alarm.ring)
        changed = await core.waits.until(wait, key)
    jobs = [job for job in changed.values() if job][:MAX_PAGE]
    unknown = tuple(job_id for job_id, job in changed.items() if job is None)
    return Changes(tuple(publishing.status(job, call.origin) for job in jobs), unknown).write()


async def read_output(call: Call, body: Element) -> Markup:
    job, request = await call.job(), ReadOutput.read(body)
    request = replace(request, timeout_seconds=min(request.timeout_seconds, call.core.config.limits.wait_seconds))
    return (await call.core.commands.read_output(job, request, call.on_close)).write()


async def steer(call: Call, body: Element) -> Markup:
    job, action = await call.job(), read_steer(body)
    if action is Control.UNHOLD:
        call.sender.check_may_start()
    await call.core.commands.steer(job, action)
    return element("wg:steerResponse")


ON_FACTORY = {"wg:listJobs": list_jobs, "wg:waitForChange": wait_for_change}
ON_JOB = {"wg:readOutput": read_output, "wg:steer": steer}

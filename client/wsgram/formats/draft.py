"""A job while a reader puts it together: its values, and the line that each came from."""

from collections.abc import Iterator
from typing import Any

from wsgram.formats import checks
from wsgram.formats.report import Origin, Place, Report
from wsgram.model import variables
from wsgram.model.description import Description, JobDescription
from wsgram.model.staging import CleanUp, Staging
from wsgram.model.validation import Finder, Flaw, values


class Draft:
    def __init__(self, report: Report, place: Place) -> None:
        self.report = report
        self.values: dict[str, Any] = {}
        self.places: dict[str, Place] = {"": place}
        self.item_places: dict[str, list[Place]] = {}
        self.entry_places: dict[str, list[dict[str, Place]]] = {}

    def set(self, field: str, value: Any, place: Place) -> None:
        """None, which stands for a value that was empty or has been refused, sets nothing."""
        if value is not None:
            self.values[field] = value
            self.places[field] = place

    def add(self, field: str, item: Any, place: Place) -> None:
        if item is not None:
            self.values.setdefault(field, []).append(item)
            self.places.setdefault(field, place)
            self.item_places.setdefault(field, []).append(place)

    def note_entry(self, field: str, place: Place, sides: dict[str, Place]) -> None:
        """Where the next transfer or deletion of `field` is, and each of its URLs, by GRAM XML's name for it."""
        self.places.setdefault(field, place)
        self.entry_places.setdefault(field, []).append({"": place, **sides})

    def where(self, field: str) -> Place:
        return self.places.get(field, self.places[""])

    def job(self) -> JobDescription:
        job = JobDescription(**self.values)
        self.report.origins[id(job)] = Origin(job, self.places, self.item_places, self.entry_places)
        for place, message in located(job, checks.findings, self.report):
            self.report.error(place, message)
        return job


def located(job: JobDescription, finder: Finder, report: Report) -> Iterator[tuple[Place, str]]:
    """What `finder` says of a drafted job, each message with the place of the very item that it is about."""
    by_field: dict[str, dict[str, Place]] = {}
    for field, message in finder(job):
        if field not in by_field:
            places = by_field[field] = {}
            if item_places := report.origins[id(job)].item_places.get(field):
                for item, place in zip(getattr(job, field), item_places, strict=False):
                    alone: dict[str, Any] = {field: [item], "strict_variables": job.strict_variables}
                    for _, about_item in finder(JobDescription(**alone)):
                        places.setdefault(about_item, place)
        yield by_field[field].get(message, report.origin(job, field)), message


def place_of(flaw: Flaw, description: Description, report: Report) -> Place:
    """The nearest that the file has to what a flaw is about, in the job itself or in the defaults that it inherits."""
    if isinstance(description, JobDescription):
        jobs = [description]
    else:
        own = [description.jobs[flaw.job - 1]] if flaw.job else []
        jobs = [*own, *filter(None, [description.defaults])]
    holders = [job for job in jobs if flaw.field in report.origins[id(job)].places]
    for job in holders if flaw.item is not None else ():
        if (place := _item_place(flaw, job, report)) is not None:
            return place
    return report.origin((holders or jobs)[0], flaw.field) if jobs else None


def _item_place(flaw: Flaw, job: JobDescription, report: Report) -> Place:
    from wsgram.model.validation import staging  # late, since a sound description never comes here

    def fits(item: object) -> bool:
        return item == flaw.item or (isinstance(flaw.item, str) and flaw.item in values.all_text(item))

    origin, value = report.origins[id(job)], getattr(variables.escaped(job), flaw.field, None)
    if isinstance(value, Staging | CleanUp):
        for entry, places in zip(staging.entries(value), origin.entry_places.get(flaw.field, ()), strict=False):
            if fits(entry):
                side = flaw.side or next((name for name, url in staging.sides(entry).items() if fits(url)), "")
                return places.get(side, places[""])
    elif isinstance(value, tuple):
        places_by_item = zip(value, origin.item_places.get(flaw.field, ()), strict=False)
        return next((place for item, place in places_by_item if fits(item)), None)
    return None

"""A job while a reader puts it together: its values, and the line that each came from."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from wsgram.formats import checks
from wsgram.formats.report import Origin, Place, Report
from wsgram.model.description import JobDescription

#: Looks at a job, and gives (field, message) for each thing that it objects to.
Finder = Callable[[JobDescription], Iterable[tuple[str, str]]]


class Draft:
    def __init__(self, report: Report, place: Place) -> None:
        self.report = report
        self.values: dict[str, Any] = {}
        self.places: dict[str, Place] = {"": place}
        self.item_places: dict[str, list[Place]] = {}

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

    def where(self, field: str) -> Place:
        return self.places.get(field, self.places[""])

    def job(self) -> JobDescription:
        job = JobDescription(**self.values)
        self.report.origins[id(job)] = Origin(job, self.places, self.item_places)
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

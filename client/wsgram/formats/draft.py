"""A job while a reader puts it together: its values, and the line that each came from."""

from typing import Any

from wsgram.formats import checks
from wsgram.formats.report import Place, Report
from wsgram.model.description import JobDescription


class Draft:
    def __init__(self, report: Report, place: Place) -> None:
        self.report = report
        self.values: dict[str, Any] = {}
        self.places: dict[str, Place] = {"": place}

    def set(self, field: str, value: Any, place: Place) -> None:
        """None, which stands for a value that was empty or has been refused, sets nothing."""
        if value is not None:
            self.values[field] = value
            self.places[field] = place

    def add(self, field: str, item: Any, place: Place) -> None:
        if item is not None:
            self.values.setdefault(field, []).append(item)
            self.places.setdefault(field, place)

    def where(self, field: str) -> Place:
        return self.places.get(field, self.places[""])

    def job(self) -> JobDescription:
        job = JobDescription(**self.values)
        for field, message in checks.findings(job):
            self.report.error(self.where(field), message)
        self.report.origins[id(job)] = job, self.places
        return job

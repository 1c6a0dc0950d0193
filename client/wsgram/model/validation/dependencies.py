"""Whether a workflow can run: every dependency names a job, and none leads back to itself."""

from collections.abc import Callable, Iterator, Sequence

from wsgram.model.description import MultiJobDescription
from wsgram.model.messages import MAX_PROBLEMS, quoted, suggestion
from wsgram.model.validation.flaw import Flaw

_LONGEST_CYCLE_SHOWN = 20
_MOST_LABELS_COMPARED = 200


def flaws(multi: MultiJobDescription, known: Callable[[str], bool]) -> list[Flaw]:
    """Each cycle, and each dependency that is neither a sibling's label nor an id that is `known`.

    Takes time in proportion to the number of dependencies.
    """
    inherited = multi.defaults.after if multi.defaults else ()
    # A dependency on a label means all the jobs that have it, so labels are the nodes of the graph.
    owners = {job.label: number for number, job in reversed(list(enumerate(multi.jobs, 1)))}
    edges: dict[str, list[str]] = {job.label: [] for job in multi.jobs if job.label}
    asked: dict[str, bool] = {}
    found: list[Flaw] = []
    for number, job in enumerate(multi.jobs, 1):
        for dependency in job.after or inherited:
            other = dependency.job
            if other in edges:
                if job.label:
                    edges[job.label].append(other)
                continue
            if other not in asked:
                asked[other] = known(other)
            if not asked[other] and len(found) < MAX_PROBLEMS:
                who = quoted(job.label) if job.label else number
                hint = suggestion(other, edges) if len(edges) <= _MOST_LABELS_COMPARED else ""
                what = "which is neither a job of this workflow nor the id of an existing job"
                message = f"job {who} depends on {quoted(other)}, {what}{hint}"
                found.append(Flaw("after", message, job=number, item=dependency))
    for path, start in _cycles(edges):
        message = f"these jobs wait for each other in a cycle: {_shown(path, start)}"
        found.append(Flaw("after", message, job=owners[path[start]]))
        if len(found) >= MAX_PROBLEMS:
            break
    return found


def _cycles(edges: dict[str, list[str]]) -> Iterator[tuple[Sequence[str], int]]:
    """Depth-first search with a stack of its own. A cycle is the current path from the given position on."""
    done: set[str] = set()
    for root in edges:
        if root in done:
            continue
        path, positions, pending = [root], {root: 0}, [iter(dict.fromkeys(edges[root]))]
        while path:
            label = next(pending[-1], None)
            if label is None:
                pending.pop()
                del positions[path[-1]]
                done.add(path.pop())
            elif label in positions:
                yield path, positions[label]
            elif label not in done:
                positions[label] = len(path)
                path.append(label)
                pending.append(iter(dict.fromkeys(edges[label])))


def _shown(path: Sequence[str], start: int) -> str:
    names = [quoted(label) for label in path[start : start + _LONGEST_CYCLE_SHOWN]]
    if more := len(path) - start - len(names):
        names.append(f"{more} more")
    return " after ".join([*names, names[0]])

"""The entry point of `wsgram`. It imports nothing until it can catch a Ctrl-C."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

#: The module of each command, which has `NAME_options(parser)` and `NAME_command(args) -> int`.
COMMANDS = {
    "run": ("launch", "Run a job, show its output, and exit with its exit code"),
    "submit": ("launch", "Submit a job and print its id"),
    "status": ("reports", "Show a job's state, and its sub-jobs"),
    "list": ("reports", "List your jobs, newest first"),
    "watch": ("watch", "Show a live table of jobs"),
    "wait": ("results", "Wait for jobs to end, and exit as the first that did not succeed"),
    "output": ("results", "Print what a job has written"),
    "fetch": ("results", "Copy files from a job's workspace"),
    "hold": ("control", "Keep Pending jobs in the queue"),
    "release": ("control", "Let held jobs go on"),
    "suspend": ("control", "Stop the processes of jobs"),
    "resume": ("control", "Continue suspended jobs"),
    "terminate": ("control", "Cancel jobs and keep their records"),
    "destroy": ("control", "Cancel jobs and remove their records, output and workspaces"),
    "subscribe": ("subscribe", "Have the service notify this machine of jobs' changes, and print them"),
    "graph": ("graph", "Draw a workflow with its states"),
    "check": ("documents", "Read a job file offline and print it as understood"),
    "convert": ("documents", "Write a job file in another format"),
    "info": ("reports", "Show the factory's managers, their queues and their load"),
    "delegate": ("delegate", "Give the service a proxy of your credential, or refresh or destroy one"),
    "rendezvous": ("rendezvous", "Inside a job: exchange data with its other processes"),
    "doctor": ("doctor", "Check credentials, clock, service and managers, and say how to mend them"),
    "completion": ("completion", "Print the shell code that completes wsgram's commands"),
}


def main(argv: "Sequence[str] | None" = None) -> int:
    """Without `argv` it is the process's own command, and may end the process."""
    try:
        from wsgram.cli import signals

        return signals.as_process(_run) if argv is None else _run(argv)
    except KeyboardInterrupt:
        return 130


def _run(argv: "Sequence[str]") -> int:
    from wsgram.cli.dispatch import run

    return run(argv)

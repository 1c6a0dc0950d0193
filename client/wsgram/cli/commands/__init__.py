"""A module for each command, which has `add_options(parser)` and `execute(args) -> int`."""

#: What each does, in the order of `wsgram --help`.
COMMANDS = {
    "run": "Run a job, show its output, and exit with its exit code",
    "submit": "Submit a job and print its id",
    "status": "Show a job's state, and its sub-jobs",
    "list": "List your jobs, newest first",
    "watch": "Show a live table of jobs",
    "wait": "Wait for jobs to end, and exit as the first that did not succeed",
    "output": "Print what a job has written",
    "fetch": "Copy files from a job's workspace",
    "hold": "Keep Pending jobs in the queue",
    "release": "Let held jobs go on",
    "suspend": "Stop the processes of jobs",
    "resume": "Continue suspended jobs",
    "terminate": "Cancel jobs and keep their records",
    "destroy": "Cancel jobs and remove their records, output and workspaces",
    "subscribe": "Have the service notify this machine of jobs' changes, and print them",
    "graph": "Draw a workflow with its states",
    "check": "Read a job file offline and print it as understood",
    "convert": "Write a job file in another format",
    "info": "Show the factory's managers, their queues and their load",
    "delegate": "Give the service a proxy of your credential, or refresh or destroy one",
    "rendezvous": "Inside a job: exchange data with its other processes",
    "doctor": "Check credentials, clock, service and managers, and say how to mend them",
    "completion": "Print the shell code that completes wsgram's commands",
}

"""The once-a-cycle analysis runs in a short-lived process, so numpy and numba are not resident.

`client.WorkerLink` starts `server` when a job comes, and ends it when it has been idle. A job
carries all the state that it needs, so one whose worker died or hung is simply sent to the next.

The same hand-over keeps memory down. A job first goes to a worker that only loads kernels from the
cache, and exits if one is missing. The next ones compile, and exit once they have grown large,
since numba keeps megabytes for each kernel that it compiles. The last must finish.
"""

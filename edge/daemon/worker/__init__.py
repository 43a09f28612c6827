"""The once-a-cycle analysis runs in a short-lived process, so numpy and numba are not resident.

`client.WorkerLink` starts `server` when a job comes, and ends it when it has been idle. A job
carries all the state that it needs, so one whose worker died or hung is simply sent to the next.
"""

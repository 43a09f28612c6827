"""From samples to `health` and `alarm` messages, with no port, socket, disk or wall clock.

`Monitor` is resident, and does constant work a sample without numpy. For each episode that it
closes it makes one pure call, `Analyst.analyse`, which the daemon runs in its worker process:

    samples -> Monitor -> Job -> Analyst -> CapacityEstimator -> ForecastStage -> health_message
    messages <- MessageSequencer <- Result <-------------------------------------------'

A capacity table has no samples, so `offline.forecast_table` starts at the `ForecastStage`.
"""

"""Capacity and its uncertainty, from the episodes that the sample path finds.

One Kalman-type filter (`soc_filter`, `kernels`) holds the state of charge, the capacity, the
sensor's errors and the cell's resistance and hysteresis (`states`). Coulomb counting is its
prediction, a gap is process noise (`gaps`), and each voltage is a reading on the OCV curve
(`cell_model`). A count from full to empty (`coulomb_counting`) and the NARX networks (`narx`)
read the capacity directly. `fusion` weighs the three, and `estimator` makes each episode's report.
"""

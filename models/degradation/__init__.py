"""What a series of capacity estimates says of a battery's ageing, before any forecast.

`tracker.DegradationTracker` is the way in. Each estimate passes the outlier gate (`outliers`),
which holds a surprise back until it proves to be an outlier or a step. Accepted estimates are
tested for `regeneration`, and then update the `trend`, the `knee` detector and the `end_of_life`
detector. What comes out is a clean series, which the forecasters and the trainers both read.
"""

"""Trains what the default forecasting method reads; `trainer.train_fleet` is the way in."""

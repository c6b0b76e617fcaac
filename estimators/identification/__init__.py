"""Linear models from logged inputs and outputs. `estimators.identify` is the way in."""

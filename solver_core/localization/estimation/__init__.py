"""The final fit, for every kind of measurement, with all that it has to choose from the data.

`estimator` alternates between the fit and the model of the noise. `calibration` chooses the terms
that the data support, `smoothing` how smooth each track is, and `movement` which sensors move at
all. `tags` holds the global search of the sensors that hear only anchors.
"""

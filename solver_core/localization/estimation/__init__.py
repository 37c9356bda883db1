"""The final fit, for every kind of measurement, with all that it has to choose from the data.

estimator     the state that the others work on, and the fit of its present model
tags          the global search of the sensors at rest that hear only anchors
weighting     the noise, from the residuals, and the weights that follow from it
smoothing     how smooth each track is, as `smoother` computes it
calibration   which terms the data support; `first_calibration` starts a gross one
rounds        these three and the fit, by turns
movement      which sensors move at all; `mirror` tries the other side of flat anchors
outliers, regions, posterior, assessment
              how far the answer can be trusted
single_tag    a short way through all of this, for one tag that leaves nothing in doubt
"""

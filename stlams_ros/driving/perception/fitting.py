"""Fits a whole model to a detector log. Needs torch and Pyro."""

from dataclasses import replace

import numpy as np

from stlams_ros.driving.perception import mixture_fit, pyro_gps
from stlams_ros.driving.perception.coverage import Coverage
from stlams_ros.driving.perception.log import DetectorLog
from stlams_ros.driving.perception.model import Model, fold_yaw
from stlams_ros.driving.perception.persistence_fit import fit_persistence
from stlams_ros.driving.perception.sparse_gp import GPErrors


def fit_model(
    log: DetectorLog,
    training: np.ndarray,
    kind: str,
    seed: int,
    progress: pyro_gps.Progress,
    read_yaw: bool = True,
) -> Model:
    """Fit a model to the rows marked in `training`. Without `read_yaw`, detection ignores yaw.

    Only the hard limits (range of features, reach, largest error) come from all rows, since a
    model must not call impossible what the log shows.
    """
    coverage = Coverage.of_log(log.features, log.detected, log.logged)
    features = coverage.clamp(log.features)
    seen = training & log.detected
    with pyro_gps.isolated(seed):
        classifier = pyro_gps.fit_classifier(
            features[training], log.detected[training], progress, read_yaw, kind == "persistent"
        )
        detector = pyro_gps.export_detector(classifier)
    if kind == "gaussian":
        # One flip in thirteen would make a Gaussian's yaw noise 0.9 rad, on every detection.
        folded = np.column_stack([log.errors[seen, :2], fold_yaw(log.errors[seen, 2])])
        with pyro_gps.isolated(seed):
            regression = pyro_gps.fit_regression(features[seen], folded, progress)
            return Model(detector, GPErrors(pyro_gps.export(regression)), coverage)
    bound = mixture_fit.error_bound(features[log.detected], log.errors[log.detected])
    progress("errors", 0, 1)
    errors = mixture_fit.fit_mixture(features[seen], log.errors[seen], bound)
    progress("errors", 1, 1)
    if kind == "heavy-tailed":
        return Model(detector, errors, coverage)
    rows = replace(log, features=features).take(training)
    with pyro_gps.isolated(seed):
        persistence = fit_persistence(rows, detector.probit(rows.features), errors, progress)
    return Model(detector, errors, coverage, persistence)

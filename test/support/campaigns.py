"""Campaigns and comparisons of Python systems, by the statistics that the commands use."""

from typing import NamedTuple

from support.walks import Walk, crossing_probability

import stlams_ros
from stlams_ros.campaign.allocation import Pilot, allocate, pilot_shares
from stlams_ros.campaign.pairing import compare
from stlams_ros.campaign.rate import Term, hourly_rate
from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.seeds import derived_seed
from stlams_ros.sampling.settings import SamplingSettings


class Exact(NamedTuple):
    system: object
    formula: str
    probability: float


def walk(bound, steps):
    return Exact(Walk(steps=steps), f"always (x < {bound})", crossing_probability(bound, steps))


def run_campaign(cases, goals, budget, seed, method, evenly=False):
    """Return each case's result, and the rollouts of all."""

    def estimate(index, stage, rollouts, plain):
        own = {"seed": derived_seed(seed, index, stage), "method": "mc" if plain else method}
        return stlams_ros.estimate(*cases[index][:2], rollouts=rollouts, workers=1, **own)

    pilots = [None] * len(cases)
    for index, share in enumerate(() if evenly else pilot_shares(goals, budget)):
        if share:
            found = estimate(index, "pilot", *share)
            pilots[index] = Pilot(found.probability, found.interval, found.rollouts)
    shares = allocate(goals, pilots, budget)
    results = [estimate(index, "run", *share) for index, share in enumerate(shares)]
    return results, sum(one.rollouts for one in [*results, *filter(None, pilots)])


def rate_of(results, goals):
    pairs = zip(goals, results, strict=True)
    return hourly_rate(Term(goal.per_hour, one.probability, one.interval) for goal, one in pairs)


def run_comparison(a, b, rollouts, seed, method="auto"):
    def estimate(side, stage, keys, wrap):
        system, formula, _ = (a, b)[side]
        monitor, settings = monitor_for(system, formula), {"method": method} | keys
        engine = wrap(LocalEngine(system, monitor))
        estimation = Estimation(engine, monitor, SamplingSettings(**settings), keep_features=False)
        list(estimation)
        return estimation.result()

    return compare(estimate, [method, method], rollouts, seed)

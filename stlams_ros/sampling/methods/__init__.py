"""The estimators, a file each. A new one subclasses `Method` and gets a line in this table."""

from stlams_ros.sampling.methods.auto import Auto
from stlams_ros.sampling.methods.guided import Guided
from stlams_ros.sampling.methods.importance import CrossEntropy, Importance
from stlams_ros.sampling.methods.method import Strategy
from stlams_ros.sampling.methods.plain import Plain
from stlams_ros.sampling.methods.splitting import Splitting
from stlams_ros.sampling.methods.subset import Subset
from stlams_ros.sampling.methods.sweep import Sweep

METHODS: dict[str, type[Strategy]] = {
    "auto": Auto,
    "ams": Splitting,
    "subset": Subset,
    "guided": Guided,
    "mc": Plain,
    "sweep": Sweep,
    "is-naive": Importance,
    "is-ce": CrossEntropy,
}

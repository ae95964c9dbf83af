"""The estimators, a file each. A new one subclasses `Method` and gets a line in this table."""

from stlams_ros.sampling.methods.importance import CrossEntropy, Importance
from stlams_ros.sampling.methods.method import Method
from stlams_ros.sampling.methods.plain import Plain
from stlams_ros.sampling.methods.splitting import Splitting

METHODS: dict[str, type[Method]] = {
    "ams": Splitting,
    "mc": Plain,
    "is-naive": Importance,
    "is-ce": CrossEntropy,
}

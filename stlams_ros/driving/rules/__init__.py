"""Traffic rules as formula text, and the signals that they read."""

from stlams_ros.driving.rules.library import Rule, compile_rule, rule_names
from stlams_ros.driving.rules.settings import RuleSettings
from stlams_ros.driving.rules.signals import RuleSignals

__all__ = ["Rule", "RuleSettings", "RuleSignals", "compile_rule", "rule_names"]

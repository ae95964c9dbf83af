# Failures an hour from cut-ins, for the built-in stack: `stlams campaign config/cut_in_campaign.yaml`.
# The rules have their published parameters. docs/campaigns.md lists the keys.
format: 1
rollouts: 4000
cases:
  - name: cut-in
    config: cut_in.yaml
    rules: [no_collision, r157_following]
    per_hour: 4.7  # 297 were observed in 63 hours

# Two demands of UN Regulation No. 157, and the longitudinal distance of Responsibility-Sensitive
# Safety. They build on interstate.yaml. docs/rules.md explains each name.

rules:
  r157_following: >-
    always (forall o: (ahead_in_lane(o) and (same_direction(o) or in_standstill(o))
    and not in_standstill and not r157_regaining(o)) -> gap(o) >= r157_gap)
  r157_cut_in: "always (forall o: once r157_avoidable(o) -> separation(o) > 0)"
  rss_longitudinal: "always (forall o: ahead_in_lane(o) -> gap(o) >= rss_gap(o))"

predicates:
  # The table of paragraph 5.2.3.3, interpolated: 0.1 s more from 7.2 to 10 km/h, and then for
  # each 10 km/h.
  r157_time_gap: >-
    min(r157_max_time_gap, r157_min_time_gap
    + 0.1 * max(0, min((3.6 * forward_speed - 7.2) / 2.8, 3.6 * forward_speed / 10)))
  r157_gap: max(r157_min_gap, forward_speed * r157_time_gap)
  r157_regaining(o): >-
    forward_speed < forward_speed(o)
    since once[0, r157_grace] (cut_in(o) and prev (not cut_in(o)))

  # Paragraph 5.2.5.2.
  r157_intrudes(o): lane_overlap(o) > r157_intrusion
  r157_approaches(o): >-
    (d(o) > d and lateral_speed(o) < -standstill_speed)
    or (d(o) < d and lateral_speed(o) > standstill_speed)
  r157_closing_speed(o): forward_speed - forward_speed(o)
  # A sample comes up to a step after the line was crossed, when the time to collision was longer.
  r157_time_inside(o): >-
    max(lane_overlap(o) - r157_intrusion, 0) / max(abs(lateral_speed(o)), 0.01)
  r157_leaves_time(o): >-
    gap(o) > r157_closing_speed(o)
    * (r157_closing_speed(o) / (2 * r157_braking) + r157_reaction_time - r157_time_inside(o))
  # At the first sample, only if it would have been outside 2 s earlier.
  r157_enters(o): >-
    r157_intrudes(o) and prev (not r157_intrudes(o))
    and (s_prev (not r157_intrudes(o)) or r157_time_inside(o) < 2)
  r157_avoidable(o): >-
    r157_enters(o) and historically[0, r157_visible_time] r157_approaches(o)
    and same_direction(o) and drives_faster(o) and r157_leaves_time(o)

  rss_speed: forward_speed + rss_response_time * rss_acceleration
  rss_gap(o): >-
    max(0, (forward_speed + rss_speed) / 2 * rss_response_time
    + rss_speed * abs(rss_speed) / (2 * rss_braking)
    - forward_speed(o) * abs(forward_speed(o)) / (2 * rss_other_braking))

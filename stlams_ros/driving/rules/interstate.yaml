# The interstate traffic rules of Maierhofer, Rettinger, Mayer and Althoff (2020).
# A name without (o) is the ego's. Signals are computed in kernels.py, and the numbers are the
# fields of RuleSettings. docs/rules.md explains each name.

aliases:
  safe_distance: R_G1
  unnecessary_braking: R_G2
  traffic_flow: R_G4
  faster_than_left: R_I2

rules:
  R_G1: >-
    always (forall o: (in_same_lane(o) and in_front_of(o)
    and not once[0, cut_in_grace] (cut_in(o) and prev (not cut_in(o))))
    -> keeps_safe_distance_prec(o))
  R_G2: >-
    always (brakes_abruptly -> (exists o: precedes(o)
    and (not keeps_safe_distance_prec(o) or not brakes_abruptly_relative(o))))
  R_G3: >-
    always (keeps_lane_speed_limit and keeps_type_speed_limit
    and keeps_fov_speed_limit and keeps_brake_speed_limit)
  R_G4: always (not slow_leading_vehicle -> preserves_flow)
  R_I1: always (not (in_congestion or standing_leading_vehicle) -> not in_standstill)
  R_I2: >-
    always (forall o: (left_of(o) and drives_faster(o) and same_direction(o))
    -> (((in_congestion(o) or in_slow_traffic(o) or in_queue(o)) and slightly_higher_speed(o))
    or (on_access_ramp and on_main_carriageway(o))))
  R_I3: always (not makes_u_turn and not reverses)
  R_I4: always ((in_congestion or in_slow_traffic) -> leaves_corridor)
  R_I5: >-
    always (forall o: (on_main_carriageway and in_front_of(o) and on_access_ramp(o)
    and eventually[0, entering_time] on_main_carriageway(o))
    -> (in_right_main_lane or not eventually[0, entering_time] in_right_main_lane))
  no_collision: "always (forall o: separation(o) > 0)"

predicates:
  in_front_of(o): gap(o) > 0
  in_same_lane(o): lane_overlap(o) > 0
  ahead_in_lane(o): in_same_lane(o) and in_front_of(o)
  precedes(o): ahead_in_lane(o) and nearest_front > rear(o)
  alongside(o): front > rear(o) and front(o) > rear
  left_of(o): right(o) > left and alongside(o)
  right_of(o): right > left(o) and alongside(o)
  same_direction(o): abs(heading(o)) < u_turn_angle
  single_lane: lane_clearance > 0
  single_lane(o): lane_clearance(o) > 0
  heads_toward_ego(o): (d(o) > d and heading(o) < 0) or (d(o) < d and heading(o) > 0)
  cut_in(o): not single_lane(o) and in_same_lane(o) and heads_toward_ego(o)

  safe_gap(o): >-
    (forward_speed * abs(forward_speed) - forward_speed(o) * abs(forward_speed(o)))
    / (2 * max_braking) + forward_speed * reaction_time
  keeps_safe_distance_prec(o): gap(o) >= safe_gap(o)
  brakes_abruptly: acceleration < -abrupt_braking
  brakes_abruptly_relative(o): acceleration(o) - acceleration > abrupt_braking

  keeps_lane_speed_limit: speed <= lane_speed_limit
  keeps_type_speed_limit: speed <= type_speed_limit
  keeps_fov_speed_limit: speed <= visibility_speed_limit
  keeps_brake_speed_limit: speed <= braking_speed_limit
  is_slow(o): free_speed(o) - forward_speed(o) > slow_leader_margin
  slow_leading_vehicle: "exists o: ahead_in_lane(o) and is_slow(o)"
  preserves_flow: >-
    min(free_speed, min(visibility_speed_limit, braking_speed_limit)) - forward_speed < flow_margin
  drives_faster(o): forward_speed > forward_speed(o)
  slightly_higher_speed(o): drives_faster(o) and forward_speed - forward_speed(o) < slightly_higher

  in_standstill: abs(speed) <= standstill_speed
  in_standstill(o): abs(speed(o)) <= standstill_speed
  standing_leading_vehicle: "exists o: ahead_in_lane(o) and in_standstill(o)"
  in_congestion: traffic_speed <= congestion_speed
  in_congestion(o): traffic_speed(o) <= congestion_speed
  in_slow_traffic: traffic_speed <= slow_traffic_speed
  in_slow_traffic(o): traffic_speed(o) <= slow_traffic_speed
  in_queue: traffic_speed <= queue_speed
  in_queue(o): traffic_speed(o) <= queue_speed
  makes_u_turn: abs(heading) > u_turn_angle
  reverses: speed < -standstill_speed

  drives_leftmost: >-
    left_border_distance < close_to_border
    or (exists o: abs(right(o) - left) < close_to_vehicle and alongside(o))
  drives_rightmost: >-
    right_border_distance < close_to_border
    or (exists o: abs(right - left(o)) < close_to_vehicle and alongside(o))
  broad_enough: road_width > broad_road
  leaves_corridor: >-
    (broad_enough -> (not on_shoulder
    and (in_leftmost_lane -> (drives_leftmost and single_lane))
    and (not in_leftmost_lane -> drives_rightmost)))
    and (not broad_enough -> (drives_rightmost and in_rightmost_lane and single_lane))

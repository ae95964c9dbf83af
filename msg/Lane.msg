# One lane, as points along its centre in driving order. All lists have the same length.

uint8 MAIN=0
uint8 ACCESS_RAMP=1
uint8 EXIT_RAMP=2
uint8 SHOULDER=3

float64[] x            # m
float64[] y
float64[] width        # m
float64[] speed_limit  # m/s; infinite where no sign sets one
uint8[] kind           # one of the constants above

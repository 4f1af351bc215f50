"""The figures that the paper reports. They stand beside ours, and never go into them."""

BILL_WITHOUT_EQUIPMENT = 471_160

# Table 3, under the names of our agents.
BILLS = {"periodic-mdp": 274_780, "oracle": 264_510, "ora": 283_620, "rs": 279_690}
BREAK_EVEN_MONTHS = {"periodic-mdp": 80, "oracle": 76, "ora": 84, "rs": 82}

# Table 4: seconds a day on an Intel i5 at 2.2 GHz, by (charge levels, interval in hours).
SECONDS_PER_DAY = {
    (5, 1): 1.28,
    (5, 2): 0.53,
    (5, 3): 0.38,
    (10, 1): 4.26,
    (10, 2): 2.05,
    (10, 3): 1.42,
    (20, 1): 32.34,
    (20, 2): 23.05,
    (20, 3): 14.89,
}

# The text on Fig. 5: by how many percent hourly decisions beat those of each interval.
HOURLY_BETTER_BY_PERCENT = {1: 0.0, 2: 1.25, 3: 5.44}

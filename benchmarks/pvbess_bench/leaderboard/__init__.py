"""Results that can be checked, and their ranking.

    agent (`sources`) -> `submit` -> an entry's folder (`entry`, `folder`, `contents`)
          -> `verify` (`checks`) -> `competitor` -> `ranking`

`pvbess bench --out` joins at `competitor`, with results that it has just measured.
"""

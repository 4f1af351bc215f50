"""Results that can be checked, and the page that shows them.

    agent -> `submit` -> an entry's folder (`entry`, `folder`, `actions`)
          -> `verify` (replay, then `rerun`) -> `ranking` (`uncertainty`) -> `page` (`weeks`)

`pvbess bench --out` joins at `ranking`, with results that it has just measured.
"""

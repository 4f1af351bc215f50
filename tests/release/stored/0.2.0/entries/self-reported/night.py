class Night:
    def reset(self, briefing): ...

    def act(self, now):
        return now.capacity_kwh / 10 if now.hour < 5 else now.pv_kw - now.load_kw

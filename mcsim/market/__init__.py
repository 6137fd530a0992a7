"""The world a trade lives in: rates, the pool, conventions and coupon schedules."""

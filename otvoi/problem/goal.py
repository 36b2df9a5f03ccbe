"""Whether a study's actions are stated as costs or as benefits. Everything inside otvoi is a cost."""


def cost_sign(goal: str) -> int:
    """The factor that turns the values of a study's actions into costs, and back."""
    return -1 if goal == "maximize" else 1

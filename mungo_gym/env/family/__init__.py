"""Families of tasks: envs in which each episode has a world and a formula of its own."""

NO_PRODUCT = (
    "a family has no one model, since each episode has its own; "
    "use mg.make(world, ltl=formula, observation='subgoal') for one world and one formula"
)

"""Inspection and repair over a lifetime, as a partially observable Markov decision process (POMDP).

The hidden state is the trajectory of the component in service: when it would fail, and what inspections
would show until then. At the end of each year the component ages and may fail. If it survives, one
measurement may be bought, and then one repair may be made. A repair sets the age to zero and draws some
inputs afresh. A failure ends the life.

A plan is found in these stages, led by `search_policies` in `otvoi.methods.lifetime_simulator`:

1. `trajectories` holds a large sample of components, each left to age without repair.
2. `particles` thins it to a few thousand weighted particles, and cuts the readings into outcomes.
3. `periodic` tries every periodic plan on the particles.
4. `value_iteration` searches on the same particles for a plan that adapts to all that has been seen. It is
   reported as the best plan only if it costs less there than the periodic one.

Both searches take a repaired component as a random one of its stratum. The reported costs come from neither:
`rollout` simulates each plan on fresh components, which keep exactly the inputs that a repair does not renew.
`policy_steps` turns the best plan into steps to print.
"""

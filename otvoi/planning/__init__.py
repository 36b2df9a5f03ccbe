"""Plans of several decisions, found from weighted samples.

- `sequential`: which measurement to buy first, and what to do after each reading.
- `placement`: which set of sensors to install.
- `lifetime`: when to inspect and repair a component that deteriorates.

`discretisation` cuts readings into the ranges on which plans branch, and `steps` holds a plan as it is
printed.
"""

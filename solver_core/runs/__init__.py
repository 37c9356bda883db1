"""What stands between a problem and any method's steps.

For each problem type, a function here puts the problem in its form, passes that to the method, and
carries the method's points and rays back. Quadratic objectives have `solver_core.descent` instead.
"""

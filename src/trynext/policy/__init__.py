"""`SearchPolicy` and its advice. Names become integers on the way in, and names again on the way out.

`Fitted` leads from a profile to its belief, its evidence and its plan, under some `Settings`. `Advisor` turns a `Case`
and that plan into `Advice`, and `branching.py` turns the plan into a `Tree`. `quotas.py` finds the prices that hold
the plans to their quotas, and `file/` saves and loads it all.
"""

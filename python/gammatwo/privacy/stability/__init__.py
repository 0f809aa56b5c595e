"""Everything that bounds one person's influence on the counts that are measured.

The argument has four steps. `persons` says whose each row is, and `caps` keeps at most k rows of
each person. `scalar_sql` and `clamps` put each kept row at one position of each axis, as an integer
no larger than the axis's divisor. `sensitivity` gives those divisors to the ledger. So adding or
removing a person moves a block's counts by at most k times the product of its axes' divisors.
"""

"""A user's code, which runs both under a release and under today's package.

`models` and `program` use only names that were public in the first release, and `second` those of
the second.
"""

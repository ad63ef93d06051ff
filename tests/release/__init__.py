"""A user's code, which runs both under a release and under today's package.

It may use only names that were public in the oldest release.
"""

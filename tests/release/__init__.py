"""A user's code, which stores models under a release and questions them under today's package.

`rows` has the data, `own` a user's own classes, `models` the pickles and `files` the .uicp files.
`surface` and `docs` find what a release's user docs show.

Today's package only answers the questions. The code that fits the models runs under a release, so
it may use names that have since gone, provided that it imports them when it is called.
"""

"""The page that `trynext app` serves on the user's own machine.

    browser -> guards -> routes -> session -> workers -> tasks -> the library

The server only keeps files and choices. All that looks inside a file is a task, and runs in a worker process.
"""

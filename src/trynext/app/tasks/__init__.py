"""What the workers do: call the library, and give its answer as plain data.

The server imports these modules only to name their functions, so they load the library late.
"""

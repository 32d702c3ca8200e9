"""The RSU's calls to its backend. Each has its own thread, so none waits for another, and the radio waits for
none. Whatever touches the state machine is handed to the main loop.
"""

import signal

# A job started in the background inherits an ignored SIGINT, and the tests of Ctrl-C would hang.
signal.signal(signal.SIGINT, signal.default_int_handler)

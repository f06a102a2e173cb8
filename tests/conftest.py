"""A shell makes its background jobs ignore Ctrl-C, which some tests send."""

import signal
import threading

if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)

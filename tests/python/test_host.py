"""A good guest: the host's floating-point mode, its exit, its forks and its limits."""

import contextlib
import ctypes.util
import platform
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sketchmul as sm

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="uses glibc's fenv_t")

# Which word of fenv_t holds the mode, and the bits that flush to zero and round upward.
WORD, BITS = {"x86_64": (7, 0xC040), "aarch64": (0, 0x1400000)}[platform.machine()]
LIBM = ctypes.CDLL(ctypes.util.find_library("m"))


def environment():
    words = (ctypes.c_uint32 * 8)()
    LIBM.fegetenv(words)
    return words


@contextlib.contextmanager
def strange_mode():
    usual, strange = environment(), environment()
    strange[WORD] |= BITS
    LIBM.fesetenv(strange)
    try:
        yield
    finally:
        LIBM.fesetenv(usual)


def run(program, **options):
    start = "import ctypes, os, resource, signal, sys, threading, time\nimport numpy as np\n"
    command = [sys.executable, "-c", start + program]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "call",
    [
        lambda x: sm.matmul(x, np.full((200, 200), 2.0**100, np.float32), threads=2),
        lambda x: sm.correlation(x, missing="pairwise"),
        lambda x: sm.correlation(x, weights=np.arange(len(x))),
    ],
)
def test_the_callers_mode_changes_no_bit_and_is_kept(call):
    x = np.random.default_rng(0).uniform(1e-39, 1e-38, (3000, 200)).astype(np.float32)
    with strange_mode():
        found = call(x)
        assert environment()[WORD] & BITS == BITS
    assert found.any()
    assert_array_equal(found, call(x))


def test_a_callback_runs_in_the_callers_mode():
    class Enough(Exception):
        pass

    def look(stage, fraction):
        raise Enough(environment()[WORD] & BITS)

    x = np.random.default_rng(0).random((200_000, 64), np.float32)
    with strange_mode(), pytest.raises(Enough, match=str(BITS)):
        sm.neighbors(x, progress=look)


@pytest.mark.parametrize(
    "call",
    [
        "sm.gram(x[:50])",
        "sm.gram(np.broadcast_to(x[0], (10**9, 400)), threads=2)",
        "sm.neighbors(x, progress=lambda *_: time.sleep(0.05))",
    ],
)
def test_python_exits_while_a_daemon_thread_is_in_a_call(call):
    run(f"""
import sketchmul as sm
x = np.random.default_rng(0).random((20_000, 400))
def work():
    while True:
        {call}
class Lingers:
    def __del__(self, sleep=time.sleep):
        sleep(0.2)
sys.lingers = Lingers()
threading.Thread(target=work, daemon=True).start()
time.sleep(0.2)
""")


def test_a_child_may_be_first_to_import_after_its_parent_used_openmp():
    run("""
ctypes.CDLL("libgomp.so.1").GOMP_parallel(ctypes.CDLL(None).getpid, None, 2, 0)
if os.fork() == 0:
    signal.alarm(200)
    import sketchmul as sm
    os._exit(int(sm.gram(np.ones((20_000, 100)), threads=2)[0, 0] != 20_000))
sys.exit(os.wait()[1] != 0)
""")


def test_with_little_memory_a_call_is_right_or_raises_memory_error():
    outcomes = run("""
import sketchmul as sm
x = np.ones((3000, 400))
for megabytes in (1, 6, 12, 20, 30, 40, 50, 70, 90, 130, 300):
    if os.fork() == 0:
        size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (size + (megabytes << 20),) * 2)
        try:
            small = sm.matmul(x[:, :40].T, x, threads=4)
            os._exit(10 if sm.gram(x, threads=4)[0, 0] == small[0, 0] == 3000 else 12)
        except MemoryError:
            os._exit(11)
    print(os.waitstatus_to_exitcode(os.wait()[1]))
""").split()
    assert set(outcomes) == {"10", "11"}

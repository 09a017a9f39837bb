"""Runs the fuzz targets one to a core, from valid files. Findings go to build/fuzz/findings."""

import argparse
import gzip
import io
import os
import re
import signal
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import safetensors.numpy
import scipy.sparse

BUILD = Path("build/fuzz")
STATES = Path("tests/python/files/states")
MATRIX = np.array([[1.5, 0, -3, 4], [0, 2, 0, 1e-3]])
TABLES = [
    ',a,"b ""c"""\r\nr1,1.5,-2\r\nr2,3e5,NA\r\n',
    "sep=;\nTitle;;\n;;\nLänge;b;c\n1.234,5;(2);3,0-\n4;5;6\n;;\n",
    "# x y\n 0.1D+01  true # remark\n+2 \u22123\n",
    '"a"\t"two\nlines"\n"1"\t1,234\t2\n"2"\t#N/A\t(1+2j)\nTotal\t1\t2\n',
    "0,1,2\n1.5,2.5,3.5\n",
    ",,id,2019,2020\n,,1 kg,2,3\n,,2 kg,4,5\n",
    "x\n1,05\n2,5\n",
    "g,,p,p\nh,,1,2\nk,l,,\nx,0,1.5,\ny,1,NA,2.5\n",
    'id,a,note,b,\n1,2.5,"two\r\nlines, ""x""",3,\n#2,4,,5,\n% 1,2\n',
    "sample,900,902,kind\ns1,0.5,0.25,a\n#s2,0.75,0.5,5%\n",
    '3 2\n" 0.5 1\n. . . 2 3\n% 4 5.5\n',
    "#1.3\n2\t1\t1\t1\nid\tg\ts\ndose\tna\t10\np\t7\t1.5\nq\t6\t3\n",
    "a,b\n1,2\n,\na,b\n3,4\n\nSource: us\nc,d\n5,6\n",
]
MARKETS = [
    "matrix coordinate real general\n%\n3 2 2\n1 1 1.5\n3 2 -2\n",
    "matrix coordinate pattern symmetric\n2 2 2\n2 1\n2 2\n",
    "matrix array integer skew-symmetric\n3 3\n1\n2\n3\n",
    "vector array real general\n2\n1\n2\n",
]


def npy(array: np.ndarray) -> bytes:
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def npz_members(layout: str) -> bytes:
    stream = io.BytesIO()
    scipy.sparse.save_npz(stream, scipy.sparse.coo_array(MATRIX).asformat(layout))
    stream.seek(0)
    return b"".join(f"{k}=".encode() + npy(v) + b"\n--\n" for k, v in np.load(stream).items())


def zipped(name: str, data: bytes) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open(name, "w", force_zip64=True) as member:
            member.write(data)
        archive.writestr("README", "", zipfile.ZIP_STORED)
    return stream.getvalue()


def seeds() -> dict[str, list[bytes]]:
    tables = [text.encode(encoding) for text in TABLES for encoding in ("utf-8", "utf-16")]
    return {
        "accumulator": [file.read_bytes()[:-8] for file in STATES.glob("*.state")],
        "table": [*tables, gzip.compress(tables[0])],
        "matrix_market": [f"%%MatrixMarket {text}".encode() for text in MARKETS],
        "svmlight": [b"# zero-based\n1 qid:3 0:1.5 4:2 # c\n1,2 3:1\n-1\n 2:7\n"],
        "npy": [npy(MATRIX.astype(t).T) for t in ("<f2", ">f4", "f8", "g", "?", ">i2", "i8")],
        "npz": [
            *(npz_members(layout) for layout in ("csr", "csc", "coo", "bsr", "dia")),
            zipped("a.npy", npy(MATRIX)),
            zipped("a.csv", tables[0]),
        ],
        "idx": [bytes([0, 0, 11, 3, 0, 0, 0, 2, 0, 0, 0, 1, 0, 0, 0, 2, *range(8)])],
        "safetensors": [safetensors.numpy.save({"w": MATRIX.astype("f2")}, {"a": "b"})],
    }


def processor_seconds(process: subprocess.Popen[bytes]) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    user, system = fields[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def run_for(command: list[str], log: Path, seconds: int) -> tuple[int, float]:
    """libFuzzer's own limit is on the clock, which on a busy machine would give it less."""
    used = 0.0
    with log.open("w") as stream, subprocess.Popen(command, stderr=stream) as process:
        while process.poll() is None and (used := processor_seconds(process)) < seconds:
            time.sleep(1)
        process.send_signal(signal.SIGUSR1)  # libFuzzer then stops and prints its counts.
    return process.returncode, used


def fuzz(target: str, inputs: list[bytes], seconds: int) -> bool:
    """Runs one target, prints its outcome, and returns whether it was clean."""
    corpus = BUILD / "corpus" / target
    corpus.mkdir(parents=True, exist_ok=True)
    for number, data in enumerate(inputs):
        (corpus / f"seed{number}").write_bytes(data)
    flags = ["-max_len=1024", "-len_control=10", "-print_final_stats=1"]
    flags += ["-malloc_limit_mb=256", f"-artifact_prefix={BUILD}/findings/{target}-"]
    log = BUILD / f"{target}.log"
    code, used = run_for([f"{BUILD}/fuzz_{target}", *flags, str(corpus)], log, seconds)
    clean = code == 0
    count = re.search(rb"executed_units: (\d+)", log.read_bytes())
    outcome = "clean" if clean else f"FAILED, see {log}"
    print(f"{target}: {int(count[1]) if count else 0} runs in {used:.0f} s, {outcome}", flush=True)
    return clean


def main() -> int:
    inputs = seeds()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"any of {', '.join(inputs)}; default: all")
    parser.add_argument("--seconds", type=int, default=600, help="of processor time for each")
    parser.add_argument("--jobs", type=int, default=len(os.sched_getaffinity(0)))
    arguments = parser.parse_args()
    (BUILD / "findings").mkdir(exist_ok=True)
    with ThreadPoolExecutor(arguments.jobs) as pool:
        clean = pool.map(
            lambda name: fuzz(name, inputs[name], arguments.seconds), arguments.targets or inputs
        )
        return int(not all(list(clean)))


if __name__ == "__main__":
    sys.exit(main())

"""kazoo, holding a lock. witnesses.go describes the talk."""
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from kazoo.client import KazooClient

PATIENCE_SECONDS = 60


def write(zk, path, enough):
    writes, last = 0, False
    while not last:
        last = enough.is_set()
        zk.set(path, b"", version=writes)
        writes += 1
        time.sleep(0.002)
    return writes


def attend(zk, path):
    zk.start(PATIENCE_SECONDS)
    noticed, fired, enough = [], threading.Event(), threading.Event()
    zk.add_listener(lambda state: noticed.append("the state became " + state))
    lock = zk.Lock(path + "-lock")
    lock.acquire(timeout=PATIENCE_SECONDS)
    zk.create(path)
    zk.exists(path + "-watched", watch=lambda event: event.type == "CREATED" and fired.set())
    with ThreadPoolExecutor() as threads:
        writer = threads.submit(write, zk, path, enough)
        print("attending", flush=True)
        sys.stdin.readline()
        enough.set()
        writes = writer.result()
    zk.create(path + "-watched")
    if not noticed and not fired.wait(PATIENCE_SECONDS):
        noticed.append("the watch did not fire")
    if len(lock.contenders()) != 1:
        noticed.append("the lock is gone")
    return "; ".join(noticed) or writes


for line in iter(sys.stdin.readline, ""):
    address, node = line.split()
    client = KazooClient(address, timeout=30)
    try:
        print(attend(client, node), flush=True)
    except Exception as failure:
        print(repr(failure), flush=True)
    client.stop()
    client.close()

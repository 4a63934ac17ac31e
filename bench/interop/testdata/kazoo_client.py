"""kazoo and its recipes. Argument: the servers. clients_test.go runs it."""

import queue
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from kazoo import exceptions
from kazoo.client import KazooClient
from kazoo.recipe.cache import TreeCache
from kazoo.security import make_digest_acl

PATIENCE = 60
RETRY = {"max_tries": -1, "delay": 0.02, "max_delay": 0.2}


def connect(chroot="/kazoo", **options):
    zk = KazooClient(sys.argv[1] + chroot, timeout=PATIENCE, connection_retry=RETRY, command_retry=RETRY, **options)
    zk.start(PATIENCE)
    return zk


def equal(got, want):
    if got != want:
        raise AssertionError(f"got {got!r}, want {want!r}")


def refused(error, call, *args):
    try:
        call(*args)
    except error:
        return
    raise AssertionError(f"{call.__name__}{args} did not raise {error.__name__}")


def eventually(what, holds):
    deadline = time.monotonic() + PATIENCE
    while not holds():
        if time.monotonic() > deadline:
            raise AssertionError("gave up waiting until " + what)
        time.sleep(0.01)


def together(work, clients):
    with ThreadPoolExecutor(len(clients)) as threads:
        return list(threads.map(work, clients))


def nodes(zk, other):
    equal(zk.server_version()[0], 3)
    equal(zk.command(b"ruok"), "imok")
    path, stat = zk.create("/a/b", b"one", makepath=True, include_data=True)
    equal(zk.get(path), (b"one", stat))
    refused(exceptions.BadVersionError, zk.set, path, b"", 3)
    refused(exceptions.NotEmptyError, zk.delete, "/a")

    failing = zk.transaction()
    failing.delete(path)
    failing.check("/missing", 0)
    equal([type(result) for result in failing.commit()], [exceptions.RolledBackError, exceptions.NoNodeError])
    with zk.transaction() as transaction:
        transaction.create("/a/c-", sequence=True)
        transaction.delete(path)
    equal(zk.get_children("/a"), ["c-0000000001"])

    zk.add_auth("digest", "bob:pw")
    zk.create("/mine", b"secret", acl=[make_digest_acl("bob", "pw", all=True)])
    other.sync("/")
    refused(exceptions.NoAuthError, other.get, "/mine")


def exclusion(clients):
    def add_under_lock(zk):
        for _ in range(10):
            with zk.Lock("/lock"):
                zk.set("/sum", b"%d" % (int(zk.get("/sum")[0]) + 1))

    def count(zk):
        counter = zk.Counter("/counter")
        for _ in range(10):
            counter += 1

    first = clients[0]
    first.create("/sum", b"0")
    together(add_under_lock, clients)
    together(count, clients)
    first.sync("/")
    equal((int(first.get("/sum")[0]), first.Counter("/counter").value), (30, 30))

    leases = [zk.Semaphore("/semaphore", max_leases=2) for zk in clients]
    equal([lease.acquire(blocking=False) for lease in leases], [True, True, False])
    leases[0].release()
    equal(leases[2].acquire(timeout=PATIENCE), True)

    reader, second_reader, writer = first.ReadLock("/rw"), clients[1].ReadLock("/rw"), clients[2].WriteLock("/rw")
    equal([lock.acquire(blocking=False) for lock in (reader, second_reader, writer)], [True, True, False])


def groups(clients):
    first, second, _ = clients
    led = []
    together(lambda zk: zk.Election("/election").run(led.append, zk), clients)
    equal(set(led), set(clients))

    def meet(zk):
        barrier = zk.DoubleBarrier("/barrier", len(clients))
        barrier.enter()
        zk.Party("/party").join()
        barrier.leave()
        return len(zk.Party("/party"))

    equal(together(meet, clients), [3, 3, 3])

    first.LockingQueue("/queue").put_all([b"low"], priority=200)
    first.LockingQueue("/queue").put(b"high", priority=1)
    jobs = second.LockingQueue("/queue")
    second.sync("/")
    for want in (b"high", b"low"):
        equal((jobs.get(PATIENCE), jobs.consume()), (want, True))


def failover(zk, other):
    values, children = queue.Queue(), queue.Queue()
    zk.create("/watched", b"before")
    zk.DataWatch("/watched", lambda data, stat: values.put(data))
    zk.ChildrenWatch("/watched", children.put)
    cache = TreeCache(zk, "/watched")
    cache.start()
    lock, session = zk.Lock("/held"), zk.client_id
    lock.acquire()

    print("kill the leader", flush=True)
    sys.stdin.readline()

    equal(zk.retry(zk.get, "/mine")[0], b"secret")
    equal(zk.client_id, session)
    other.retry(other.set, "/watched", b"after")
    other.create("/watched/child", b"new")
    eventually("the data watch fires", lambda: values.get(timeout=PATIENCE) == b"after")
    eventually("the children watch fires", lambda: children.get(timeout=PATIENCE) == ["child"])
    eventually("the cache follows", lambda: cache.get_data("/watched/child") is not None)
    equal(other.Lock("/held").acquire(blocking=False), False)
    cache.close()
    zk.stop()
    equal(other.Lock("/held").acquire(timeout=PATIENCE), True)


def main():
    outside = connect("")
    outside.create("/kazoo")
    outside.stop()
    clients = [connect() for _ in range(3)]
    nodes(*clients[:2])
    exclusion(clients)
    groups(clients)
    failover(*clients[:2])
    for zk in clients:
        zk.stop()
    print("passed")


main()

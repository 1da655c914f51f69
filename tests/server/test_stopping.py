"""A worker that is told to stop."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait

from tests.kit.servers import wait_until


def test_stopping_waits_for_a_delivery_in_flight_and_records_it(deploy, alice):
    idp = deploy(logout_wait_seconds=0)
    wiki = idp.add_app("wiki", slo=("soap",))
    before = alice.signs_in_to(wiki)
    has_arrived, may_answer = threading.Event(), threading.Event()
    wiki.before_logout = lambda: (has_arrived.set(), may_answer.wait(20))
    alice.signs_out_at(idp, follow=False)
    assert has_arrived.wait(20)

    with ThreadPoolExecutor() as pool:
        stopping = pool.submit(idp.worker.stop)
        wait_until(lambda: not idp.worker.is_alive())
        stopped_early = wait([stopping], 0.2).done
        may_answer.set()
        stopping.result()

    assert not stopped_early
    assert idp.core.logouts.backlog().deliveries == 0
    assert idp.states() == {wiki.id: "confirmed"}
    assert not wiki.is_signed_in(before)


def test_a_request_that_outlasts_the_worker_still_tells_its_apps(idp, alice):
    wiki = idp.add_app("wiki", slo=("soap",))
    before = alice.signs_in_to(wiki)
    idp.worker.stop()

    assert alice.signs_out_at(idp).states == {wiki.id: "confirmed"}
    assert not wiki.is_signed_in(before)

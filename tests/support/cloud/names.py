"""In place of CoreDNS and kube-proxy, which cannot serve loopback addresses: a Service's name leads straight
to the ready pods that it selects."""

import contextlib
import json
import ssl
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from dnslib import QTYPE, RCODE, RR, A
from dnslib.server import DNSLogger, DNSServer

from support.cloud.control_plane import ADDRESS


@contextlib.contextmanager
def name_server(folder):
    server = DNSServer(_Services(folder), ADDRESS, logger=DNSLogger(logf=lambda _: None))
    server.start_thread()
    try:
        yield
    finally:
        server.stop()


def is_ready(item):
    conditions = item.get("status", {}).get("conditions", [])
    return any(each["type"] == "Ready" and each["status"] == "True" for each in conditions)


class _Services:
    def __init__(self, folder):
        self._trust = ssl.create_default_context(cafile=folder / "apiserver.crt")

    def resolve(self, request, _):
        reply, name = request.reply(), str(request.q.qname)
        addresses = self._addresses(*name.removesuffix(".svc.cluster.local.").split("."))
        if not addresses:
            reply.header.rcode = RCODE.NXDOMAIN
        elif request.q.qtype == QTYPE.A:
            reply.add_answer(*(RR(name, rdata=A(address)) for address in addresses))
        return reply

    def _addresses(self, *labels):
        if labels == ("kubernetes", "default"):
            return [ADDRESS]
        if len(labels) != 2:
            return []
        try:
            service = self._get(f"{labels[1]}/services/{labels[0]}")
        except HTTPError:
            return []
        selector = ",".join(map("=".join, service["spec"]["selector"].items()))
        pods = self._get(f"{labels[1]}/pods?labelSelector={selector}")["items"]
        return [pod["status"]["podIP"] for pod in pods if is_ready(pod)]

    def _get(self, path):
        headers = {"Authorization": "Bearer administrator-token"}
        with urlopen(
            Request(f"https://{ADDRESS}/api/v1/namespaces/{path}", headers=headers), context=self._trust
        ) as reply:
            return json.load(reply)

"""The two network namespaces, *near* and *far*, in which programs run behind the link.

    programs -- jam0 ==veth== wire -- packet socket -- sender or receiver

Each has one interface besides loopback, and a route to the other's address alone. The wires' ends
are in a third namespace, where no program's packet can be routed to them. A user namespace owns
all three, so that no privilege is needed. The machine's own network is never touched.
"""

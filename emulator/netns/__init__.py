"""The two network namespaces, *near* and *far*, in which programs run behind the link.

    programs -- jam0 ==veth== wire0 -- packet socket -- sender or receiver

Each has one interface besides loopback, and a route to the other's address alone. A user namespace
owns both, so that no privilege is needed. The host's own network is never touched.
"""

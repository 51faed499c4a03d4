"""The two ends of a direction of the link. The jammer holds its middle.

    payloads -> sending end (queue, policy, link) -> jammer -> receiving end -> consumers

Nothing here knows which role it runs in, so either role can hold either end.
"""

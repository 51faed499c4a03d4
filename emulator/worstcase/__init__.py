"""The worst case of a policy: searched for, proved, and held against the paper's claims."""

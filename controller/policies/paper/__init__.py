"""The policy of the HBA paper, and the bandit baselines that the paper compares it with.

It may import `policies` itself, and no other family of policies.
"""
